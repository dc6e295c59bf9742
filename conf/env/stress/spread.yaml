defaults: [/env/synthetic@_here_, _self_]
baseline: spread
