# Zhou, Li and Gu 2020, in plain NumPy. All users share one model.
defaults:
  - override /grid@_global_.grid: field
_target_: semigraph_cli.policies.plain.neural.NeuralUCB
