from pdmcar._resolve.keyed import *  # noqa: F403  (shim)
