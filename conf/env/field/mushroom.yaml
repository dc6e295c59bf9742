# The UCI Mushroom data: edible or poisonous, from 22 categories.
defaults: [/env/classification@_here_, _self_]
name: mushroom
table: ${oc.env:SEMIGRAPH_DATA_DIR,.}/mushroom/agaricus-lepiota.data
label: 1
