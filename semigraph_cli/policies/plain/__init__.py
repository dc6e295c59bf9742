"""Algorithms in plain NumPy. Each file is a plug-in that needs no other, so a copy of it runs as your own."""
