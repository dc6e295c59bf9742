# @package _global_
# Figure 4: LastFM.
defaults:
  - override /env: lastfm
report:
  reference: semigraphts
hydra:
  mode: MULTIRUN
  sweeper:
    params:
      algo: semigraphts,semits_ind,semits_sin,graphucb,sclub,dyclu,lints_ind,lints_sin
