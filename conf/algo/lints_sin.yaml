# Agrawal and Goyal 2013, with one model for all users.
_target_: semigraph_cli.LinTS
shared: true
