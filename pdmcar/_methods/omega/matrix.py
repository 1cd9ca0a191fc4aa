from pdmcar._methods.omega import *  # noqa: F403  (shim)
