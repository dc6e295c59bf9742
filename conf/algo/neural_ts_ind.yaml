# With a model for each user.
defaults: [neural_ts, _self_]
shared: false
