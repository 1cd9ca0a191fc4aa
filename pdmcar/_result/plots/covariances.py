"""Moved."""

from pdmcar._result.plots.findings import covariances as draw  # noqa: F401  (shim)
