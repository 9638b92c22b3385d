"""Judgements about columns and values. They can be wrong, so they are returned as notes."""
