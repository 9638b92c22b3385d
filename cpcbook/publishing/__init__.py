"""Notebooks from outside: running them, student copies and the HTML book."""
