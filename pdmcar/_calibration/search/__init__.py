"""The search of the whole table, each column and each pair at once."""
