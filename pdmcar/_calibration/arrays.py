from pdmcar._calibrate.arrays import *  # noqa: F403  (shim)
