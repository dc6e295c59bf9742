"""The subcommands, each of which turns its arguments into text and an exit code."""

COMMANDS = {
    "run": "Tune, evaluate, and write CSVs and figures; -m sweeps",
    "graph-test": "Does the graph help? Compare it with shuffled graphs, and with none",
    "fit": "Learn from a log, say what that policy should earn, and save it to serve",
    "inspect": "Show what is read from your tables, and every warning, without running",
    "write-log": "Write the log of a simulation, on which to try env=log",
    "report": "Rebuild the table, figures and page from finished runs",
    "bench": "Time per round as users, features and arms grow",
    "figures": "The paper's Figures 1 to 4",
}
