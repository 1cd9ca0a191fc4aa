from pdmcar._resolve.passes import MOST_GATHERED_ROWS as MOST_GATHERED_ROWS  # (shim)
from pdmcar._resolve.scan import *  # noqa: F403  (shim)
