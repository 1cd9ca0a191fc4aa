"""The ways to move rows of values against the missing values, one to a file."""
