# `semigraph graph-test` has the keys of `run`, with algo=adaptive, which always uses the graph.
defaults:
  - config
  - _self_
  - override algo: adaptive

controls: 19 # the number of shuffled graphs; the least p-value is 1 / (controls + 1)
rescale: true # so that the verdict does not depend on the rewards' unit
