# Foster and Rakhlin 2020, on ridge regression, in plain NumPy. All users share one model.
defaults:
  - override /grid@_global_.grid: field
_target_: semigraph_cli.policies.plain.squarecb.SquareCB
