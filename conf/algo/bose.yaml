# Krishnamurthy, Wu and Syrgkanis 2018, with a model for each user.
_target_: semigraph_cli.BOSE
shared: false
