defaults: [/env/synthetic@_here_, _self_]
name: logistic
link: logistic
n_users: 10
dim: 10
arm_shape: dense
baseline: none
