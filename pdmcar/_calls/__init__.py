"""The calls beside a plain test, shared by all libraries: checks, groups and descriptions."""
