from pdmcar._read.arrow import *  # noqa: F403  (shim)
