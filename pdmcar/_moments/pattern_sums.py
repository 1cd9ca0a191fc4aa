from pdmcar._methods.moments import *  # noqa: F403  (shim)
