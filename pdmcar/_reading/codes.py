from pdmcar._read.codes import *  # noqa: F403  (shim)
