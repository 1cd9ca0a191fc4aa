from pdmcar._read.dtypes import *  # noqa: F403  (shim)
