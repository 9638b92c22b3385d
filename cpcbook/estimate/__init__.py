"""Estimates: the eight models, common components, leptokurtic fits and robust scatter."""
