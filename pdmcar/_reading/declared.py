from pdmcar._read.declared import *  # noqa: F403  (shim)
