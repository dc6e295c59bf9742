# The paper's non-stationary environment.
kind: synthetic
name: synthetic # the label in tables and figures
n_users: 30 # the number of users
n_arms: 10 # the number of arms
dim: 40 # the number of features
edge_prob: 0.4 # the share of pairs that are friends, so the mean degree is edge_prob × (n_users − 1)
graph_model: erdos_renyi # erdos_renyi, blocks (a stochastic block model), barabasi_albert or watts_strogatz
n_blocks: null # for blocks: how many; null makes a block about twice the mean degree in size, with at least two
mixing: 0.1 # for blocks, the share of edges between blocks; for watts_strogatz, the share that are rewired
gamma: 5.0 # the graph's strength γ: how much friends resemble each other
flip: 0.0 # the share of users whose preferences are reversed
noise: 0.1 # the standard deviation of the noise
baseline: best_arm # best_arm, none, sine, jumps, context, against, wave or spread
arm_shape: sphere # sphere and ball draw each arm in its own block of dim / n_arms features; dense uses all, and allows any sizes
world_seed: 1234 # decides the graph and the preferences; the default gives the paper's
clusters: null # a number of equal groups whose users share their preferences before smoothing; under graph_model=blocks, they are the blocks
link: linear # how the mean reward follows from s = bᵀμ: linear, quadratic (s²), cosine (cos 3s), or logistic, which pays 0 or 1
arrival: uniform # uniform; or zipf, where the user of rank r comes in proportion to 1/r

preferences: null # a table of a user and its vector μ, which is used as it is; n_users, dim and gamma are then ignored
items: null # a table of an item and its vector; a round's arms are distinct random items, and dim and arm_shape are ignored
graph: null # a table of edges to use; n_users, edge_prob and graph_model are then ignored
merge_weights: refuse # for an edge given with several weights: refuse, mean, sum or max
negative_ties: refuse # for an edge with a negative weight or sign: refuse or drop
read:
  graph: &table {columns: null, header: null, skip: 0, separator: null, decimal: null, encoding: null, comments: null, sheet: null,
          member: null, variable: null, lists: null, matrix: null, first_id: null}
  preferences: *table
  items: *table
