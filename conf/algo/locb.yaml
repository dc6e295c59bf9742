# Ban and He 2021, in plain NumPy.
_target_: semigraph_cli.policies.plain.locb.LOCB
tune:
  v: [0.003, 0.03, 0.3]
  lam: [0.04, 1.0, 25.0]
