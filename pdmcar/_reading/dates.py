from pdmcar._read.dates import *  # noqa: F403  (shim)
