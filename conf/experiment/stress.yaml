# @package _global_
# Every compiled algorithm in every environment. Ours have fixed settings; the others are tuned on the wide grid, with an intercept.
defaults:
  - override /grid: wide
tuning: race
figures: false
skip_unfit: true # Ciao and Yelp need their files; GOB.Lin and CoLin fit only the synthetic environments
algo:
  intercept: true
hydra:
  mode: MULTIRUN
  sweeper:
    params:
      env: synthetic,stress/none,stress/sine,stress/jumps,stress/context,stress/against,stress/wave,stress/spread,lastfm,stress/lastfm_max,stress/lastfm_once,stress/ciao,stress/yelp
      algo: auto,adaptive,semigraphts_plus,graphts,semigraphts,semits_ind,semits_sin,acts,bose,graphucb,goblin,gts,colin,club,sclub,dyclu,linucb_ind,linucb_sin,lints_ind,lints_sin,random
