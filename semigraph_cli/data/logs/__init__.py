"""Tables to a log of choices."""
