"""Cells to typed columns: the header, the roles, lists and matrices."""
