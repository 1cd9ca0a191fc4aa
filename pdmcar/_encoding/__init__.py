"""Host columns to numbers, indicators and notes."""
