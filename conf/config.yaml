defaults:
  - _self_
  - env: synthetic
  - grid: paper
  - algo: semigraphts
  - experiment: null
  - cluster: null
  - override hydra/help: semigraph
  - override hydra/hydra_logging: none
  - override hydra/job_logging: none

t0: 5000 # tuning rounds for each grid point
T: 50000 # evaluation rounds for each seed
seeds: 5 # the number of seeds
seed: 0 # the first seed
tuning: paper # paper plays each grid point for t0 rounds; race is successive halving, up to T
retune: true # each seed tunes for itself; false tunes once, and gives the results of those tuned values
log_every: 100 # rounds between the rows of regret.csv
jobs: auto # how many cores to use, which changes no result; auto uses all, and 1 keeps a plug-in in one process
cache_dir: outputs/.cache # where finished tasks are kept; null keeps none
diagnostics: false # true also writes users.csv
figures: true # whether to draw each run's own figures; a sweep's are always drawn
skip_unfit: false # true lets a sweep skip jobs whose files are missing, or that cannot fit in memory
rescale: false # true standardises a log's or a plug-in environment's rewards for built-in policies; results keep your unit

# Every environment accepts these keys.
env:
  shuffle: null # a seed, to show policies the same graph with its users permuted
  rewire: null # a seed, to show policies a random graph with the same degrees; empty shows them no edges

# Every algorithm accepts these keys, and ignores those that it does not have.
algo:
  name: null # the label in tables and figures; null takes the name of the config file
  v: null # the exploration scale; null tunes it over grid.v, and a number fixes it
  lam: null # the regularisation λ; null tunes it over grid.lam, and a number fixes it
  draws: 1000 # the Monte Carlo draws from which the arms' probabilities are estimated
  intercept: null # a constant feature for linear policies; null is off in the synthetic environments, as in the paper, and on elsewhere
  explore: null # a share of uniform choice, from 0 to 1; null is 0. A plug-in needs an argument of this name
  column: null # for algo=column: the log's column that holds your own policy
  holds: null # probability or item: what that column holds; null detects it
  tune: {} # other hyperparameters to tune, each with a list of values

# These decide how results are shown, so `semigraph report` takes them too.
report:
  reference: null # the algorithm that all others are compared with; null is the best
  pool: [] # keys whose values are replications, as in [env.world_seed]
  metric: ratio # ratio, relative to random choice; cumulative, for plain regret or reward; or regret, on real data too
  log: null # x, y or xy, for logarithmic axes; xy also shows each curve's fitted exponent, and a guide line
  table: long # long, with each setting's tests; or wide, with a row for each algorithm and a column for each setting
  spread: ci # ci, the 95% Student t interval; se, the standard error; sd; or paper, its 1.96 standard errors
  style: screen # screen; paper, which suits a printed column and has its notes in a caption; or a Matplotlib style file
  width: null # the figure's width in inches
  height: null # the figure's height in inches, which is raised if its content needs more
  only: null # the algorithms to show, in order
  labels: {} # a label for each algorithm or swept key, as in {semigraphts:Ours,env.gamma:Strength}
  title: null # the title of the figures of the metric
  xlabel: null # the label of the axis of time
  ylabel: null # the label of the metric's axis
  math: false # true reads $…$ in those labels as mathematics, in figures and LaTeX tables
  colors: {} # a colour for each algorithm, as in {semigraphts:black}
  formats: [png, pdf] # any of png, pdf and svg

hydra:
  job:
    name: semigraph
    chdir: false
  run:
    dir: outputs/${now:%Y-%m-%d}/${now:%H-%M-%S-%f}
  sweep:
    dir: outputs/${now:%Y-%m-%d}/${now:%H-%M-%S-%f}
    subdir: ${hydra.job.num}
