# Your own policy, as a column of the log says it: see docs/how-to/logs.md.
_target_: semigraph_cli.offpolicy.players.Column
