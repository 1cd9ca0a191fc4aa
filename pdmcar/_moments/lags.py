from pdmcar._calibrate.lags import *  # noqa: F403  (shim)
