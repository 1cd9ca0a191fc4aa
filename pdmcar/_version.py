"""The release, which every result and report names."""

__version__ = "0.4.0"
