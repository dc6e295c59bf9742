# Li, Wu and Wang 2021. v is its noise scale.
_target_: semigraph_cli.DyClu
