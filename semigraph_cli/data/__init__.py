"""From files to a data set or a log. The subpackages, in order, are formats, tables, records and logs."""
