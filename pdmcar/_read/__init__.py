"""From cells to numbers, label codes, times and missing values."""
