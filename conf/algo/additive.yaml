# An additive model of a log's columns, with nothing to tune: see docs/methods/additive.md.
_target_: semigraph_cli.offpolicy.refitting.Additive
