# Yang, Toni and Dong 2020, in its local form.
_target_: semigraph_cli.GraphUCB
