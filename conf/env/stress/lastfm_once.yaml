defaults: [/env/lastfm@_here_, _self_]
repeats: false
