from pdmcar._calibrate.calendar import sums_by_hour as hourly_tally  # noqa: F401  (shim)
