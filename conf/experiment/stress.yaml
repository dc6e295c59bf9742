# @package _global_
# Every algorithm in every world. The intercept changes only the linear ones; the rest come from the cache.
figures: false
hydra:
  mode: MULTIRUN
  sweeper:
    params:
      env: synthetic,stress/none,stress/sine,stress/jumps,stress/context,stress/against,lastfm,stress/lastfm_max
      algo: adaptive,semigraphts_plus,graphts,semigraphts,semits_ind,semits_sin,graphucb,sclub,dyclu,lints_ind,lints_sin,random
      algo.intercept: false,true
