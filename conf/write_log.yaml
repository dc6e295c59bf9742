# `semigraph write-log` has the keys of `run`.
defaults:
  - config
  - _self_

T: 20000 # the number of rows
explore: 0.3 # the share of rounds in which the logging policy chooses uniformly
