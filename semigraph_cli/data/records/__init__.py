"""Tables to a data set of who chose what, with its features and graph."""
