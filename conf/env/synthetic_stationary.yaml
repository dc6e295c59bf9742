# The paper's stationary world.
defaults: [synthetic, _self_]
name: synthetic_stationary
baseline: none
