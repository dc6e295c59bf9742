# Greenewald, Tewari, Klasnja and Murphy 2017, with a model for each user. The first arm is the base action.
_target_: semigraph_cli.ActionCentredTS
shared: false
clip: null # keeps the chance of leaving the base action within clip and 1 − clip; null tunes it, and 0 is no clip
tune:
  clip: [0.0, 0.05, 0.2]
