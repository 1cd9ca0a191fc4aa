from pdmcar._table.inspection import Original  # noqa: F401  (shim)
