from pdmcar._given.adjustment import *  # noqa: F403  (shim)
