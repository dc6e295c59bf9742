# @package _global_
# Off-policy evaluation on your own log: see docs/how-to/logs.md.
t0: null # the first rows, on which to tune; null takes a fifth
T: null # the rows after those, on which to evaluate; null takes all
log_every: null # null writes about 500 rows of value.csv for each seed

env:
  kind: log
  name: log # the label in tables and figures
  log: null # item, reward and propensity, and optionally user, time and candidates; or a log of Vowpal Wabbit
  items: null # optional: an item, then its features. Without it, each item is a feature of its own
  graph: null # optional: two users and an optional weight

  context: null # the log's columns that were known before the choice, as in [age,city]
  users: null # optional: a user, then its traits, which join the context
  categories: false # a list names columns to read as categories, though they hold numbers; true takes the text of env.items
  ignore: null # columns to leave unused, without a remark
  learn: replay # replay gives a policy rows by rejection sampling; all gives it every row

  uniform: false # true says that the logging policy chose uniformly, so that the log needs no propensities
  shares: false # true says that each item had a constant probability, which is estimated by its share of the rows
  propensity_of: null # of two items, the one whose probability the propensity column gives, whichever was shown
  available: null # a column that says no where nothing but the item shown was possible
  only: null # items to keep, with their rows; it needs env.uniform or env.shares
  minimise: false # true says that the reward is a cost
  maximise: false # true says that the reward is not a cost, though its column's name suggests so
  item_costs: null # what showing an item costs, in the reward's unit, as in {mail:0.05}
  missing: refuse # for rows without a reward or an item: refuse or drop
  shuffle_rows: null # a seed puts the rows in a random order, for a log that was sorted

  quantile: 0.1 # the quantile of all candidates' propensities that sets the acceptance rate c; 0 has no bias
  sample: 1.0 # the share of the accepted rows that each seed gets; 0.5 lets the seeds of a deterministic learner differ
  reward_model: true # true is the doubly robust estimator, and false inverse propensity scoring (IPS)
  scale: max # how the items' features are scaled: raw, max, unit or standard
  merge_weights: refuse # for an edge given with several weights: refuse, mean, sum or max
  negative_ties: refuse # for an edge with a negative weight or sign: refuse or drop

  read: # null is detected from the file
    log: &table
      columns: null # names, or positions from 1, in the order of the table's roles; the other columns are not read
      header: null # true or false: whether the first row names the columns
      skip: 0 # the number of lines to skip at the top
      separator: null # comma, semicolon, tab, pipe, space, ::, or one character
      decimal: null # point or comma
      encoding: null # such as cp1250; text that is neither UTF-8 nor UTF-16 is otherwise read as Windows-1252 or MacRoman, with a note
      comments: null # true or false: whether lines that begin with # or % are comments
      sheet: null # which sheet of a workbook to read
      member: null # which member of a zip to read
      variable: null # which variable of a .mat or .npz file to read
      lists: null # true if each line is one user and its list; pipe, comma, semicolon or space to split cells; false for neither
      matrix: null # true or false: whether the table is a matrix, and not a list of pairs
      first_id: null # 0 or 1: the id of the first row of a matrix that names none
      dates: null # day_first, month_first or year_first, for times such as 08/03/26
    items: *table
    graph: *table
    users: *table
