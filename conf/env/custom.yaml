# Your own graph and interactions: see docs/how-to/own-data.md.
kind: custom
name: custom # the label in tables and figures
graph: null # a table of two users and an optional weight; null is a graph with no edges
interactions: null # a table of a user, an item, and optionally an outcome or a rating
pools: null # instead of interactions, ready-made rounds: a table of a user and a list of items, of which the first pays
items: null # a table of an item and its numeric features
tags: null # instead of items, a table of an item and a tag; with neither, a quarter of the interactions make the features
categories: false # true reads the text columns of env.items as categories; a list names them
scale: max # how the items' features are scaled: raw, max, unit or standard
n_arms: 25 # the number of items in a round
repeats: true # false plays each interaction at most once, so that nothing pays twice
dim: null # the number of components of the tags or of the interactions; null takes up to 25
min_rating: auto # the least rating that counts as an interaction; auto is 0.7 of the highest, and null counts every rating
merge_weights: refuse # for an edge given with several weights: refuse, mean, sum or max
negative_ties: refuse # for an edge with a negative weight or sign: refuse or drop

read: # null is detected from the file; log.yaml explains each key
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
  pools: *table
