# Vaswani, Schmidt and Lakshmanan 2017.
_target_: semigraph_cli.GTS
