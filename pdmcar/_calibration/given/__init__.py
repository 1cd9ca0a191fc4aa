"""The second, finer adjustment that a rejection under `given` has to survive."""
