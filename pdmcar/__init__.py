"""Test whether data are missing completely at random (MCAR).

Importing pdmcar registers ``.mcar`` on pandas DataFrames and on xarray Datasets and DataArrays,
and ``Check.mcar`` in pandera. Importing `pdmcar.dask` or `pdmcar.polars` registers it there.

>>> import pdmcar
>>> result = pdmcar.example_frame().mcar.test()
>>> result.pvalue < 0.05, result.reliable
(True, True)
"""

from pdmcar import simulation
from pdmcar._errors import MCARWarning, NotTestableError
from pdmcar._example import example_frame
from pdmcar._hosts.functions import mcar_test
from pdmcar._hosts.pandas import DataFrameAccessor
from pdmcar._hosts.pandera import MCARCheck
from pdmcar._hosts.xarray import DataArrayAccessor, DatasetAccessor
from pdmcar._notes import Note
from pdmcar._result.bias import BiasResult
from pdmcar._result.result import MCARError, MCARResult
from pdmcar._version import __version__ as __version__

__all__ = [
    "BiasResult",
    "DataArrayAccessor",
    "DataFrameAccessor",
    "DatasetAccessor",
    "MCARCheck",
    "MCARError",
    "MCARResult",
    "MCARWarning",
    "NotTestableError",
    "Note",
    "example_frame",
    "mcar_test",
    "simulation",
]
