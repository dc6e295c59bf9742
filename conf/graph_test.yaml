# `semigraph graph-test` has the keys of config.yaml, and starts from the algorithm that we recommend.
defaults:
  - config
  - _self_
  - override algo: adaptive

controls: 19 # rewired graphs; the least p-value is 1 / (controls + 1)
