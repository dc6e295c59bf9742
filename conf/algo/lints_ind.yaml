# Agrawal and Goyal 2013, with a model for each user.
_target_: semigraph_cli.LinTS
shared: false
