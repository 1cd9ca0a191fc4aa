from pdmcar._read.misread import *  # noqa: F403  (shim)
