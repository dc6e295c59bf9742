# Five planted clusters of ten users who are exactly alike. They are also the blocks of the graph.
defaults: [/env/synthetic@_here_, _self_]
name: clusters
n_users: 50
clusters: 5
gamma: 0.0
graph_model: blocks
edge_prob: 0.1
dim: 10
arm_shape: dense
baseline: none
