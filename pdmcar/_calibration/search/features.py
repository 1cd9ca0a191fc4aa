from pdmcar._calibrate.features import *  # noqa: F403  (shim)
