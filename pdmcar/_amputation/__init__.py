"""Making values missing on purpose, for the hosts and for studies."""
