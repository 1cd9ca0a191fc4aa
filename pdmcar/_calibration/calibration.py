from pdmcar._calibrate.problem import Problem as Calibration  # noqa: F401  (shim)
from pdmcar._calibrate.routes import MOVES  # noqa: F401  (shim)
