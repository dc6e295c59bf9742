"""The only code that knows Hydra: it composes a command's jobs, starts them, and shows how they go."""
