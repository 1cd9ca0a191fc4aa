"""Weights for the complete rows, and what dropping the others does to one analysis.

`estimate` has the four steps. `study` reads the call, `weighting` and `visits` make the weights out
of the steps of `step`, `comparison` fits the `model` with and without them, and `doubts` and
`grouping` check the result.
"""
