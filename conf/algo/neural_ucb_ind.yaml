# With a model for each user.
defaults: [neural_ucb, _self_]
shared: false
