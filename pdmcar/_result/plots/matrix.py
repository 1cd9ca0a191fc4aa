"""Moved."""

from pdmcar._result.plots.missing import matrix as draw  # noqa: F401  (shim)
