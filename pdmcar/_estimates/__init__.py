"""Weights for the complete rows, and what dropping the others does to one analysis."""
