from pdmcar._read.schedule import *  # noqa: F403  (shim)
