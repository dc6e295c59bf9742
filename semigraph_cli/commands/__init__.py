"""One module for each subcommand, and the only place where Hydra is imported."""
