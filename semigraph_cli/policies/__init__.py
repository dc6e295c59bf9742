"""The algorithms: one family a file, over shared linear algebra."""
