"""Moved."""

from pdmcar._result.plots.findings import dependence as draw  # noqa: F401  (shim)
