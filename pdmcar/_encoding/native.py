"""Columns whose dtype says how to read them: numbers, times and booleans."""

from __future__ import annotations

import contextlib
import datetime as dt
from collections.abc import Hashable, Sequence
from decimal import Decimal
from numbers import Real
from typing import Any

import numpy as np
import pandas as pd

from pdmcar._encoding.raw import RawColumn
from pdmcar._encoding.table import Column, Kind, Labels, Numbers
from pdmcar._types import Array, Bools

_SECONDS = {"s": 1.0, "ms": 1e-3, "us": 1e-6, "ns": 1e-9}
_EXACT_INTEGERS = 2**53


def is_native(array: Any) -> bool:
    return array.dtype.kind in "biufmM" or isinstance(array.dtype, pd.PeriodDtype)


def read_native(raw: RawColumn) -> Column:
    label, array, declared = raw
    if isinstance(array.dtype, pd.SparseDtype):
        array = np.asarray(array)
    kind = array.dtype.kind
    if kind in "iuf":
        return _read_numbers(label, array, declared)
    if kind == "b":
        return _read_booleans(label, array, declared)
    return read_times(label, array, declared)


def read_times(label: Hashable, array: Any, declared: Sequence[Any] = ()) -> Column:
    """Dates as seconds since 1970 in UTC, and durations as seconds."""
    times: Any
    kind: Kind = "date"
    scalar: Any = pd.Timestamp
    if isinstance(array.dtype, pd.PeriodDtype):
        times = pd.PeriodIndex(array).to_timestamp()
    elif array.dtype.kind == "m":
        times, kind, scalar = pd.TimedeltaIndex(array), "duration", pd.Timedelta
    else:
        times = pd.DatetimeIndex(array)
    holes = np.array(times.isna())
    for value in declared:
        if isinstance(value, str | dt.date | dt.timedelta | np.datetime64 | np.timedelta64):
            with contextlib.suppress(TypeError, ValueError):
                holes |= times == scalar(value)
    return _integer_column(label, times.asi8, holes, kind, _SECONDS[times.unit])


def declared_numbers(declared: Sequence[Any]) -> list[Any]:
    """The declared missing values that are numbers, or spell them."""
    numbers = []
    for value in declared:
        if isinstance(value, str | Decimal | Real) and not isinstance(value, bool):
            with contextlib.suppress(ValueError):
                numbers.append(value if isinstance(value, int) else float(value))
    return numbers


def _read_numbers(label: Hashable, array: Any, declared: Sequence[Any]) -> Column:
    holes: Bools | None = None
    if isinstance(array, np.ndarray):
        values = array
    elif isinstance(array, pd.arrays.IntegerArray | pd.arrays.FloatingArray):
        # pandas has no public way to these values that does not copy them.
        values, holes = array._data, np.array(array.isna())  # type: ignore[union-attr]
        if values.dtype.kind == "f":
            holes |= np.isnan(values)
    elif array.dtype.kind == "f":
        # A NaN inside an Arrow array need not count as NA, so NaN stands for both.
        values = array.to_numpy(dtype=array.dtype.numpy_dtype, na_value=np.nan)
    else:
        values = array.to_numpy(dtype=array.dtype.numpy_dtype, na_value=0)
        holes = np.array(array.isna())
    floats = values.dtype.kind == "f"
    if sentinels := declared_numbers(declared):
        if holes is None:
            holes = np.isnan(values) if floats else np.zeros(len(values), dtype=bool)
        with np.errstate(over="ignore"):
            for sentinel in sentinels:
                # float32's -999.9 is not float64's, so floats meet in the column's precision.
                rounded = values.dtype.type(sentinel) if floats else sentinel
                if np.isinf(float(rounded)) == np.isinf(float(sentinel)):
                    holes |= values == rounded
    if floats:
        return Column(label, values if holes is None else holes, (Numbers(label, values),))
    return _integer_column(label, values, holes)


def _integer_column(
    label: Hashable, values: Array, holes: Bools | None, kind: Kind = "number", unit: float = 1.0
) -> Column:
    origin = 0
    if max(-int(values.min(initial=0)), int(values.max(initial=0))) > _EXACT_INTEGERS:
        # Floats would round these, so the least is taken off while they are still integers.
        seen = values if holes is None else values[~holes]
        if len(seen):
            origin, values = int(seen.min()), (values - seen.min()).view(np.uint64)
    return Column(label, holes, (Numbers(label, values, kind, origin * unit, unit),))


def _read_booleans(label: Hashable, array: Any, declared: Sequence[Any]) -> Column:
    if isinstance(array, np.ndarray):
        codes = array.astype(np.int8)
    else:
        codes = array.to_numpy(dtype=bool, na_value=False).astype(np.int8)
        codes[np.asarray(array.isna())] = -1
    for value in declared:
        if isinstance(value, bool):
            codes[codes == value] = -1
    return Column(label, codes < 0, (Labels(label, codes, ("False", "True")),))
