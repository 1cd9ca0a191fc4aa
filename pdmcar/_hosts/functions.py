"""Typed equivalents of the accessors, which type checkers cannot see."""

from __future__ import annotations

import sys
from typing import TYPE_CHECKING, Any, Unpack

import numpy as np
import pandas as pd
import xarray as xr

from pdmcar._arguments import Seed, Selection
from pdmcar._hosts.accessor import Accessor
from pdmcar._hosts.pandas import DataFrameAccessor
from pdmcar._hosts.xarray import DataArrayAccessor, DatasetAccessor
from pdmcar._options import TEST, Testing, Transform
from pdmcar._reading.options import ReadKeywords
from pdmcar._result.result import MCARResult

if TYPE_CHECKING:
    from numpy.typing import ArrayLike


def mcar_test(
    data: pd.DataFrame | xr.Dataset | xr.DataArray | ArrayLike | Any,
    method: str = TEST.method,
    *,
    calibration: str = TEST.calibration,
    n_resamples: int = TEST.n_resamples,
    rng: Seed = TEST.rng,
    transform: Transform = TEST.transform,
    given: Selection = TEST.given,
    cluster: Selection = TEST.cluster,
    time: Selection = TEST.time,
    progress: bool | None = TEST.progress,
    **reading: Unpack[ReadKeywords],
) -> MCARResult:
    """``data.mcar.test(...)`` as a function, which also takes a 2-D array or an Arrow stream.

    >>> import pdmcar
    >>> pdmcar.mcar_test(pdmcar.example_frame(), "little").method
    'little'
    """
    return accessor_of(data).test(**vars(Testing.among(locals())), **reading)


def accessor_of(data: Any) -> Accessor[Any, Any]:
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
