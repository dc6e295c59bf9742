# Li, Chu, Langford and Schapire 2010, with one model for all users.
_target_: semigraph_cli.LinUCB
shared: true
