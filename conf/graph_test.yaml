# `semigraph graph-test` has the keys of config.yaml, and starts from an algorithm that always leans on the graph.
defaults:
  - config
  - _self_
  - override algo: adaptive

controls: 19 # shuffled graphs; the least p-value is 1 / (controls + 1)
rescale: true # so that the verdict does not depend on the rewards' unit
