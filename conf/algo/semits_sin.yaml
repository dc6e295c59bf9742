# Kim and Paik 2019, with one model for all users.
_target_: semigraph_cli.SemiTS
shared: true
