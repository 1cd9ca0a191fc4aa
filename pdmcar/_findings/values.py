"""Moved."""

from pdmcar._result.formats import *  # noqa: F403  (shim)
