"""The routes from a test to its p-value. `choice` lists them in the order of trial."""
