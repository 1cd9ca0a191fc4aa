from tests.read.columns import *  # noqa: F403  (shim)
