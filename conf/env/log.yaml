# @package _global_
# Replay what your own system showed and earned: see docs/logs.md.
t0: null # the first rows, on which to tune; null takes a fifth
T: null # the rows after those, on which to evaluate; null takes all
log_every: null # null writes about 500 rows of value.csv for each seed

env:
  kind: log
  name: log
  log: null # user, item, reward and propensity, and optionally time and candidates
  items: null # an item, then its features
  graph: null # optional: two users and an optional weight
  categories: false # true reads the text columns of env.items as categories; a list names them
  uniform: false # true says that the logger chose uniformly, so that the log needs no propensities
  quantile: 0.1 # of all candidates' propensities, which gives the share of rows that a policy learns from, and 0 has no bias
  sample: 1.0 # the share of those rows that each seed gets; 0.5 lets seeds differ even if the algorithm is not random
  reward_model: true # false scores rows by plain importance weighting
  scale: max # raw, max, unit or standard
  merge_weights: refuse # an edge given with several weights: refuse, mean, sum or max
  negative_ties: refuse # or drop

  read: # null is worked out from the file
    log: &table
      columns: null
      header: null
      skip: 0
      separator: null
      decimal: null
      encoding: null
      comments: null
      sheet: null
      member: null
      variable: null
      lists: null
      matrix: null
      first_id: null
      dates: null # day_first, month_first or year_first, for times such as 08/03/26
    items: *table
    graph: *table
