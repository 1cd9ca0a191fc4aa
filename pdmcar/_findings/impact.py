"""Moved."""

from pdmcar._result.impact import *  # noqa: F403  (shim)
