"""Moved."""

from pdmcar._result.plots.missing import overlap as draw  # noqa: F401  (shim)
