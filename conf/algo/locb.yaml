# Ban and He 2021, in plain NumPy.
defaults:
  - override /grid@_global_.grid: field
_target_: semigraph_cli.policies.plain.locb.LOCB
