# Your own users: see docs/own-data.md and docs/tables.md.
kind: custom
name: custom
graph: null # two users and an optional weight
interactions: null # a user, an item, and optionally an outcome or a rating
items: null # an item, then numeric features; or else ...
tags: null # ... an item and a tag; with neither, a quarter of the interactions make the features
categories: false # true reads the text columns of env.items as categories; a list names them
scale: max # raw, max, unit or standard
n_arms: 25
repeats: true # false plays each interaction at most once, so that nothing pays twice
dim: null # components of the tags or of the interactions; null takes up to 25
min_rating: null # the least rating that pays; null lets every rating pay
merge_weights: refuse # an edge given with several weights: refuse, mean, sum or max
negative_ties: refuse # or drop

read: # null is worked out from the file
  graph: &table
    columns: null
    header: null
    skip: 0
    separator: null
    decimal: null
    encoding: null
    comments: null
    sheet: null
    member: null
    variable: null
    lists: null
    matrix: null
    first_id: null
  interactions: *table
  items: *table
  tags: *table
