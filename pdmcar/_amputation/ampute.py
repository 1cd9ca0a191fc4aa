from pdmcar.simulation._amputation import *  # noqa: F403  (shim)
