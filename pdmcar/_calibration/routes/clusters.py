from pdmcar._calibrate.robust import *  # noqa: F403  (shim)
from pdmcar._result.basis import exchange_remedy  # noqa: F401  (shim)
