from pdmcar._calibrate.robust import *  # noqa: F403  (shim)
