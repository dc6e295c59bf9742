# `semigraph fit` has the keys of `run env=log`, with algo=additive. Unless `algo` is given, it also tries auto where
# users return or there is a graph. With t0 null, the later half of the rows is scored.
defaults:
  - config
  - _self_
  - override env: log
  - override algo: additive

seeds: 1 # the first seed's policy is saved
explore: 0.1 # the share of uniform choice when it serves, so that its own log can be evaluated

env:
  learn: all # every row is learnt from

algo:
  explore: ${explore} # set by the key explore
