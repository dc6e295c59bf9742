"""Files to a data set or a log. The rooms, in order: formats, tables, records and logs."""
