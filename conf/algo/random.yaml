# Uniform choice. It has nothing to tune.
_target_: semigraph_cli.Random
