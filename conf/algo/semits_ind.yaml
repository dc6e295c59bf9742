# Kim and Paik 2019, with a model for each user.
_target_: semigraph_cli.SemiTS
shared: false
