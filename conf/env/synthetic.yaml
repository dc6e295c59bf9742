# The paper's non-stationary world.
kind: synthetic
name: synthetic
n_users: 30
n_arms: 10
dim: 40
edge_prob: 0.4
gamma: 5.0 # how much friends resemble each other
flip: 0.0 # share of users whose preferences are reversed
noise: 0.1 # standard deviation
baseline: best_arm # best_arm, none, sine, jumps, context, against, wave or spread
arm_shape: sphere # sphere, ball or dense
world_seed: 1234 # decides the graph and the preferences

graph: null # a table of edges to use; n_users and edge_prob are then ignored
merge_weights: refuse # an edge given with several weights: refuse, mean, sum or max
negative_ties: refuse # or drop
read:
  graph: {columns: null, header: null, skip: 0, separator: null, decimal: null, encoding: null, comments: null, sheet: null,
          member: null, variable: null, lists: null, matrix: null, first_id: null}
