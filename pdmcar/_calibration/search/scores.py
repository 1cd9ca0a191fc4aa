from pdmcar._calibrate.scores import *  # noqa: F403  (shim)
