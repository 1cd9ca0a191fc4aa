from pdmcar._result.basis import Structural  # noqa: F401  (shim)
