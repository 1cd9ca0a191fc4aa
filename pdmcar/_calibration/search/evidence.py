from pdmcar._calibrate.evidence import *  # noqa: F403  (shim)

SECOND_TEST_FACTOR = 10
