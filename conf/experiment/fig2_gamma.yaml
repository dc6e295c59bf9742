# @package _global_
# Figure 2, left: how much friends resemble each other.
report:
  reference: semigraphts
hydra:
  mode: MULTIRUN
  sweeper:
    params:
      env.gamma: 0,2.5,5,7.5,10,12.5,15,17.5,20
      algo: semigraphts,semits_ind,semits_sin,graphucb,sclub,dyclu,lints_ind,lints_sin
