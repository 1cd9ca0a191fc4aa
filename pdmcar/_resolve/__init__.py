"""The first step of a test: from rows, in memory or in partitions, to a problem of inference."""
