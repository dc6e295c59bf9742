# Cesa-Bianchi, Gentile and Zappella 2013.
_target_: semigraph_cli.GOBLin
max_gib: 2.0 # the most that its matrix of (users × features)² numbers may take
