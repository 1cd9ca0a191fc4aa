from pdmcar._methods.sample import *  # noqa: F403  (shim)
