# @package _global_
# Replay what your own system showed and earned: see docs/logs.md.
t0: null # the first rows, on which to tune; null takes a fifth
T: null # the rows after those, on which to evaluate; null takes all
log_every: null # null writes about 500 rows of value.csv for each seed

env:
  kind: log
  name: log
  log: null # item, reward and propensity, and optionally user, time and candidates; or a log of Vowpal Wabbit
  items: null # optional: an item, then its features. Without it, each item is a feature of its own
  graph: null # optional: two users and an optional weight

  context: null # the log's columns that were known before the choice, as in [age,city]
  users: null # optional: a user, then its traits, which join the context
  categories: false # a list names columns to read as categories, though they hold numbers; true takes the text of env.items
  ignore: null # columns to leave unused, without a remark
  learn: replay # replay gives a policy the rows that it would have chosen itself; all gives it every row

  uniform: false # true says that the logger chose uniformly, so that the log needs no propensities
  shares: false # true says that each item had a constant chance, which is its share of the rows
  propensity_of: null # of two items, the one whose chance the propensity column gives, whichever was shown
  available: null # a column that says no where nothing but the item shown was possible
  only: null # items to keep, with their rows; it needs env.uniform or env.shares
  minimise: false # true says that the reward is a cost
  maximise: false # true says that it is none, though its column's name says so
  item_costs: null # what showing an item costs, in the reward's unit, as in {mail:0.05}
  missing: refuse # or drop: rows without a reward or an item
  shuffle_rows: null # a seed puts the rows in a random order, for a log that was sorted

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
    users: *table
