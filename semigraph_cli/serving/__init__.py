"""A policy in service: names and raw values in, decisions and their log out."""
