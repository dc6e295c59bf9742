defaults: [/env/lastfm@_here_, _self_]
scale: max
