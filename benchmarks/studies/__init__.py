"""How often its intervals and verdicts are right, and what its policies earn."""
