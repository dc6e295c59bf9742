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

t0: 5000 # rounds for each grid point
T: 50000 # rounds for each seed
seeds: 5 # how many
seed: 0 # the first
tuning: paper # paper plays each grid point for t0 rounds; race lets the best go on to T
retune: false # true tunes afresh for each seed, so that bands include the luck of tuning
log_every: 100
jobs: auto # threads: the cores that this process may use, or a number
cache_dir: outputs/.cache # finished units of work; null turns it off
diagnostics: false # also write users.csv
figures: true # draw each run's own figures
skip_unfit: false # true lets a sweep pass over jobs whose files are missing, or that cannot fit in memory
rescale: false # true tells built-in policies the rewards of a log, or of a plug-in's world, in a standard unit

# Every environment accepts these keys.
env:
  shuffle: null # a seed shows policies the same graph, with the users in other places
  rewire: null # a seed shows policies a rewired graph with the same degrees; empty shows them no edges

# Every algorithm accepts these keys, and ignores those that it does not have.
algo:
  name: null # in tables and figures; null takes the name of the config file
  v: null # null tunes it over grid.v; a number pins it
  lam: null # null tunes it over grid.lam; a number pins it
  draws: 1000 # Monte Carlo draws behind the arm probabilities
  intercept: null # a constant feature for linear policies; null is off on synthetic worlds, on for data
  explore: null # a share of uniform choice, from 0 to 1; null is 0. A plug-in needs an argument of this name
  column: null # for algo=column: the log's column that holds your own policy
  holds: null # probability or item: what that column holds; null works it out
  tune: {} # other arguments to tune, each with a list of values

hydra:
  job:
    name: semigraph
    chdir: false
  run:
    dir: outputs/${now:%Y-%m-%d}/${now:%H-%M-%S-%f}
  sweep:
    dir: outputs/${now:%Y-%m-%d}/${now:%H-%M-%S-%f}
    subdir: ${hydra.job.num}
