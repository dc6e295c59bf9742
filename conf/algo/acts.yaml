# Greenewald, Tewari, Klasnja and Murphy 2017, with a model for each user. The first arm is the base action.
_target_: semigraph_cli.ActionCentredTS
shared: false
