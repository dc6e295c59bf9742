"""Files to tables, and tables to a data set."""
