# Zhou, Li and Gu 2020, in plain NumPy. All users share one model.
_target_: semigraph_cli.policies.plain.neural.NeuralUCB
tune:
  v: [0.003, 0.03, 0.3]
  lam: [0.04, 1.0, 25.0]
