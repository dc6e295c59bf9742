# @package _global_
# Figure 1: the non-stationary and the stationary environment.
report:
  reference: semigraphts
hydra:
  mode: MULTIRUN
  sweeper:
    params:
      env: synthetic,synthetic_stationary
      algo: semigraphts,semits_ind,semits_sin,graphucb,sclub,dyclu,lints_ind,lints_sin
