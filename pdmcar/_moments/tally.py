from pdmcar._calibrate.second import SumsByKey as Tally  # noqa: F401  (shim)
