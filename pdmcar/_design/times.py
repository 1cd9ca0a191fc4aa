from pdmcar._read.columns import read_alone  # noqa: F401  (shim)
from pdmcar._read.times import *  # noqa: F403  (shim)
