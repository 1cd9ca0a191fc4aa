"""Moved."""

from pdmcar._result.plots.missing import patterns as draw  # noqa: F401  (shim)
