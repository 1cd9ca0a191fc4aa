"""`mcar_test`, and the accessor of any object that it takes."""

from __future__ import annotations

import sys
from typing import Any, Unpack

import numpy as np
import pandas as pd
import xarray as xr
from numpy.typing import ArrayLike

from pdmcar._arguments import Seed, Selection
from pdmcar._hosts.accessor import Accessor
from pdmcar._hosts.pandas import DataFrameAccessor
from pdmcar._hosts.xarray import DataArrayAccessor, DatasetAccessor
from pdmcar._options import CalibrationName, MethodName, Testing, Transform
from pdmcar._read.options import ReadKeywords
from pdmcar._result.result import MCARResult


def mcar_test(
    data: pd.DataFrame | xr.Dataset | xr.DataArray | ArrayLike | Any,
    method: MethodName = "An2",
    *,
    calibration: CalibrationName = "auto",
    n_resamples: int = 1999,
    rng: Seed = 0,
    transform: Transform = None,
    given: Selection = None,
    cluster: Selection = None,
    time: Selection = None,
    progress: bool | None = None,
    **reading: Unpack[ReadKeywords],
) -> MCARResult:
    """Test whether the values are missing completely at random.

    This is ``data.mcar.test(...)`` as a function, which editors and type checkers can see. It
    also takes an array or an Arrow stream.

    Parameters
    ----------
    data : DataFrame, Dataset, DataArray, 2-D array or Arrow stream
        A frame of pandas, Polars or Dask; an xarray object; an array of rows by columns; or
        anything with the Arrow stream interface, such as a PyArrow table or a DuckDB relation.
    method : {"An2", "omnibus", "An", "An1", "little"}, default "An2"
        The statistic, in any letter case.
    calibration, n_resamples, rng, transform, given, cluster, time, progress
        As in :meth:`DataFrameAccessor.test`.
    **reading
        ``columns``, ``exclude``, ``missing_values``, ``max_levels``, ``ignore`` and ``dim``, as
        in :meth:`DataFrameAccessor.test`.

    Returns
    -------
    MCARResult
        The p-value, whether it is reliable, what the missingness depends on, and notes.

    Raises
    ------
    NotTestableError
        If the data allow no test.

    Examples
    --------
    >>> import pdmcar
    >>> pdmcar.mcar_test(pdmcar.example_frame(), "little").method
    'little'
    """
    return accessor_of(data).test(**vars(Testing.among(locals())), **reading)


def accessor_of(data: Any) -> Accessor[Any, Any, Any, Any, Any]:
    if isinstance(data, pd.DataFrame):
        return DataFrameAccessor(data)
    if isinstance(data, xr.Dataset):
        return DatasetAccessor(data)
    if isinstance(data, xr.DataArray):
        return DataArrayAccessor(data)
    if (dask := sys.modules.get("dask.dataframe")) and isinstance(data, dask.DataFrame):
        from pdmcar.dask import DaskDataFrameAccessor

        return DaskDataFrameAccessor(data)
    if (polars := sys.modules.get("polars")) and isinstance(
        data, polars.DataFrame | polars.LazyFrame
    ):
        from pdmcar.polars import PolarsAccessor

        return PolarsAccessor(data)
    if hasattr(data, "__arrow_c_stream__") and not isinstance(data, pd.Series):
        from pdmcar._hosts.arrow import StreamAccessor

        return StreamAccessor(data)
    if isinstance(data, list | tuple):
        rows = [row.tolist() if np.ma.isMaskedArray(row) else row for row in data]
        data = np.array(rows, dtype=object)
    if not isinstance(data, np.ndarray):
        raise TypeError(
            f"data must be a pandas DataFrame, an xarray Dataset or DataArray, a Polars frame, an "
            f"Arrow table or a 2-D array, not {type(data).__name__}."
        )
    if data.ndim != 2:
        raise ValueError(f"An array must be 2-D, rows by columns, but its shape is {data.shape}.")
    return DataFrameAccessor(pd.DataFrame(data, copy=False))
