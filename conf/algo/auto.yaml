# This project's own policy, with nothing to tune: see docs/methods/auto.md.
_target_: semigraph_cli.AutoGraphTS
