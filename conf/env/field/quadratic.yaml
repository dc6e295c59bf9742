defaults: [/env/synthetic@_here_, _self_]
name: quadratic
link: quadratic
n_users: 10
dim: 10
arm_shape: dense
baseline: none
