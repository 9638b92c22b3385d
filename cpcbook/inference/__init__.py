"""Tests: the closed test, Flury’s hierarchy, robust tests, influence and normality."""
