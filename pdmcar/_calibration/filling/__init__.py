"""Completing the rows, so that they can be moved."""
