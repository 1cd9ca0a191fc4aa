from pdmcar._calibrate.clusters import *  # noqa: F403  (shim)
