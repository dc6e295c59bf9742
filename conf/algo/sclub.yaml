# Li, Chen, Li and Leung 2019.
_target_: semigraph_cli.SCLUB
