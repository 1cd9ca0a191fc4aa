"""Cells to numbers and labels: spellings, dates, codes and stray rows."""
