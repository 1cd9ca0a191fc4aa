from pdmcar._read.spelling import *  # noqa: F403  (shim)
