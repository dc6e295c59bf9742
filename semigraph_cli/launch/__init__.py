"""Start the jobs of one command, show how they go, and report when they end."""
