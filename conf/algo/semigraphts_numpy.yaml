# The paper's Algorithm 2, line by line in plain NumPy. Copy its file to alter it.
_target_: semigraph_cli.policies.plain.semigraphts.SemiGraphTS
