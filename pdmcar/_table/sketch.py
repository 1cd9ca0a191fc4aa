from pdmcar._table.ranks import *  # noqa: F403  (shim)
