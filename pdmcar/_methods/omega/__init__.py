"""Theorem 2's matrix Ω, from its two factors: the variables' and the indicators'."""
