# @package _global_
# The field's usual benchmarks and its strongest rivals. Add your own with algo=mine,…
defaults:
  - override /grid: field
t0: 2000
T: 10000
figures: false
skip_unfit: true # Statlog and Mushroom need their files
algo:
  intercept: true
report:
  table: wide
hydra:
  mode: MULTIRUN
  sweeper:
    params:
      env: field/clusters,field/zipf,field/quadratic,field/cosine,field/logistic,field/statlog,field/mushroom
      algo: auto,semigraphts,goblin,linucb_ind,linucb_sin,club,sclub,locb,squarecb_ind,neural_ts,neural_ts_ind,neural_ucb_ind
