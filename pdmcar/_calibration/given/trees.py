from pdmcar._given.trees import *  # noqa: F403  (shim)
