"""The steps from a host's data to a result, shared by all hosts."""
