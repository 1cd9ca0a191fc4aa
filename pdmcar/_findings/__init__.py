"""Which columns' missingness depends on what."""
