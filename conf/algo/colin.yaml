# Wu, Wang, Gu and Wang 2016.
_target_: semigraph_cli.CoLin
max_gib: 2.0 # the most that its matrix of (users × features)² numbers may take
