# Gentile, Li and Zappella 2014.
_target_: semigraph_cli.CLUB
