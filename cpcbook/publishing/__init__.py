"""Notebooks from outside: running them, copies for students and courses, and the HTML book."""
