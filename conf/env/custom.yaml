# Your own users: see docs/own-data.md.
kind: custom
name: custom
graph: null # two users and an optional weight
interactions: null # a user and an item
items: null # an item, then numeric features; or else ...
tags: null # ... an item and a tag
scale: max # raw, max or unit
n_arms: 25
dim: null # principal components of the tags; null takes up to 25
merge_weights: refuse # an edge given with several weights: refuse, mean, sum or max

read: # null is worked out from the file
  graph: {columns: null, header: null, skip: 0, separator: null, decimal: null, encoding: null, comments: null, sheet: null}
  interactions: {columns: null, header: null, skip: 0, separator: null, decimal: null, encoding: null, comments: null, sheet: null}
  items: {columns: null, header: null, skip: 0, separator: null, decimal: null, encoding: null, comments: null, sheet: null}
  tags: {columns: null, header: null, skip: 0, separator: null, decimal: null, encoding: null, comments: null, sheet: null}
