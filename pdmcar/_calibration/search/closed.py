from pdmcar._calibrate.closed import *  # noqa: F403  (shim)
