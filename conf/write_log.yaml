# `semigraph write-log` has the keys of config.yaml.
defaults:
  - config
  - _self_

T: 20000 # rows
explore: 0.3 # the share of rounds in which the logger chooses uniformly, and not as `algo` does
