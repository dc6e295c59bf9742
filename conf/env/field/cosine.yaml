defaults: [/env/synthetic@_here_, _self_]
name: cosine
link: cosine
n_users: 10
dim: 10
arm_shape: dense
baseline: none
