# Many users, of whom most are seldom seen.
defaults: [/env/synthetic@_here_, _self_]
name: zipf
n_users: 200
arrival: zipf
edge_prob: 0.05
dim: 10
arm_shape: dense
baseline: none
