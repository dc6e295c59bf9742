# The paper's stationary environment.
defaults: [synthetic, _self_]
name: synthetic_stationary
baseline: none
