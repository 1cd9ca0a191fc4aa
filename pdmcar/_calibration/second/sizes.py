from pdmcar._calibrate.clusters import sums_by_size as size_tally  # noqa: F401  (shim)
