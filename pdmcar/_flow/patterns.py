"""Moved."""

from pdmcar._flow.describing import *  # noqa: F403  (shim)
