"""Numerical kernels that take arrays and return arrays, and know nothing of names or files.

Throughout, b is the number of problems in a batch, k the number of groups, n the number of
observations and p the number of variables.
"""
