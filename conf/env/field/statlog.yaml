# The UCI Statlog (Shuttle) data: 7 classes, of which one has 78% of the rows.
defaults: [/env/classification@_here_, _self_]
name: statlog
table: ${oc.env:SEMIGRAPH_DATA_DIR,.}/statlog/shuttle.trn
