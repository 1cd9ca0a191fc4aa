"""Second tests, for causes that a move keeps in place and so can never show."""
