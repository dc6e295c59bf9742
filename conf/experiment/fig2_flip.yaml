# @package _global_
# Figure 2, right: a graph that misleads.
report:
  reference: semigraphts
hydra:
  mode: MULTIRUN
  sweeper:
    params:
      env.flip: 0,0.05,0.1,0.15,0.2,0.25,0.3
      algo: semigraphts,semits_ind,semits_sin,graphucb,sclub,dyclu,lints_ind,lints_sin
