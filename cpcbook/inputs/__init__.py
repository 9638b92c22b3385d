"""Inputs: groups, files and data sets."""
