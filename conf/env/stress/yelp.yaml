# A subset of Yelp: see docs/how-to/own-data.md.
defaults: [/env/custom@_here_, _self_]
name: yelp
graph: ${oc.env:SEMIGRAPH_DATA_DIR,.}/yelp/user_user.dat
interactions: ${oc.env:SEMIGRAPH_DATA_DIR,.}/yelp/user_business.dat
tags: ${oc.env:SEMIGRAPH_DATA_DIR,.}/yelp/business_category.dat
min_rating: null # every review counts
