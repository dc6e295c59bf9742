# This project's own policy, with nothing to tune: see docs/choosing.md.
_target_: semigraph_cli.AutoGraphTS
