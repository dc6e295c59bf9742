# This project's own policy: see docs/methods/auto.md. To tune it, add algo.v=null algo.lam=null grid=pooled.
_target_: semigraph_cli.Adaptive
v: 0.4
lam: 25.0
