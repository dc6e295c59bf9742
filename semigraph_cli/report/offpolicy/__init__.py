"""How the results of off-policy evaluation are presented."""
