from pdmcar._numerics import *  # noqa: F403  (shim)
