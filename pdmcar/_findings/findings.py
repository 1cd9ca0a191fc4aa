"""Moved."""

from pdmcar._result.tables import *  # noqa: F403  (shim)
