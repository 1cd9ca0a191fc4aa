from pdmcar._read.sheet import *  # noqa: F403  (shim)
