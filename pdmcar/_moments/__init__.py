"""One pass over the rows, in chunks, into summaries that merge."""
