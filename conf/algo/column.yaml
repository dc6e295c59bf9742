# Your own policy, as a column of the log says it: see docs/logs.md.
_target_: semigraph_cli.experiment.column.Column
