# With a model for each user.
defaults: [squarecb, _self_]
shared: false
