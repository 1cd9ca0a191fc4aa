from pdmcar._resolve.design import *  # noqa: F403  (shim)
