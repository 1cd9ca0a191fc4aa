"""Moved."""

from pdmcar._result.result import *  # noqa: F403  (shim)
