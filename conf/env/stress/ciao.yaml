# Tang, Gao and Liu 2012: see docs/how-to/own-data.md.
defaults: [/env/custom@_here_, _self_]
name: ciao
graph: ${oc.env:SEMIGRAPH_DATA_DIR,.}/ciao/trustnetwork.mat
interactions: ${oc.env:SEMIGRAPH_DATA_DIR,.}/ciao/rating.mat
tags: ${.interactions}
min_rating: null # every review counts
read:
  tags:
    columns: [2, 3]
