"""The table that all later steps share, and where its rows come from."""
