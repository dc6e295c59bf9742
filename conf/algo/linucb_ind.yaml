# Li, Chu, Langford and Schapire 2010, with one model for each user.
_target_: semigraph_cli.LinUCB
shared: false
