from pdmcar._read.options import *  # noqa: F403  (shim)
