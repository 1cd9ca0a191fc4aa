"""Columns whose dtype says how to read them: numbers, times and booleans."""

from __future__ import annotations

from collections.abc import Hashable, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from pdmcar._column import Column, Kind, RawColumn
from pdmcar._reading.declared import as_number, equal_times
from pdmcar._types import Array, Bools

_SECONDS = {"s": 1.0, "ms": 1e-3, "us": 1e-6, "ns": 1e-9}
_EXACT_INTEGERS = 2**53
# pandas' read_sas gives the smallest IBM float, 5.4e-79, for each 0 of an XPORT file.
_SAS_ZERO = 2.0**-260
_PROBE = 500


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
    if isinstance(array.dtype, pd.PeriodDtype):
        times = pd.PeriodIndex(array).to_timestamp()
    elif array.dtype.kind == "m":
        times, kind = pd.TimedeltaIndex(_from_arrow(array)), "duration"
    else:
        times = pd.DatetimeIndex(_from_arrow(array))
    holes = np.array(times.isna())
    matched = _mark(holes, [equal_times(times, value) for value in declared])
    return replace(
        _integer_column(label, times.asi8, holes, kind, _SECONDS[times.unit]), matched=matched
    )


def _from_arrow(array: Any) -> Any:
    """pandas would convert Arrow's times one object at a time."""
    if not isinstance(array.dtype, pd.ArrowDtype):
        return array
    return array.__arrow_array__().to_pandas(date_as_object=False)


def _mark(holes: Bools, hits: Sequence[Bools]) -> frozenset[int]:
    """Add each declared value's cells to the missing ones, and say which had any."""
    matched = frozenset(k for k, hit in enumerate(hits) if (hit & ~holes).any())
    for hit in hits:
        holes |= hit
    return matched


def _read_numbers(label: Hashable, array: Any, declared: Sequence[Any]) -> Column:
    holes: Bools | None = None
    if isinstance(array, np.ndarray):
        values = array
    elif isinstance(array, pd.arrays.IntegerArray | pd.arrays.FloatingArray):
        # pandas has no public way to these values that does not copy them.
        values, holes = array._data, np.array(array.isna())  # type: ignore[union-attr]
    else:
        values, holes = _arrow_buffers(array)
    floats = values.dtype.kind == "f"
    if floats and values.dtype.itemsize == 8:
        values = with_true_zeros(values, everywhere=bool(declared))
    if floats and holes is not None:
        holes |= np.isnan(values)  # a NaN beside a mask need not count as NA, but is missing
    matched: frozenset[int] = frozenset()
    if declared:
        if holes is None:
            holes = np.isnan(values) if floats else np.zeros(len(values), dtype=bool)
        matched = _mark(holes, [_equal_numbers(values, as_number(value)) for value in declared])
    if floats:
        column = Column.of_numbers(label, values, holes=values if holes is None else holes)
        return replace(column, matched=matched) if matched else column
    column = _integer_column(label, values, holes)
    return replace(column, matched=matched) if matched else column


def with_true_zeros(values: Array, everywhere: bool) -> Array:
    """Zeros too rare for a sample to show add nothing to any sum, unless they are declared."""
    some = values if everywhere else values[:: len(values) // _PROBE | 1]
    return np.where(values == _SAS_ZERO, 0.0, values) if _SAS_ZERO in some else values


def _arrow_buffers(array: Any) -> tuple[Array, Bools | None]:
    """The values of an Arrow array without a copy, if it is in one chunk, and its nulls."""
    chunked, dtype = array.__arrow_array__(), array.dtype.numpy_dtype
    whole = chunked.chunk(0) if chunked.num_chunks == 1 else chunked.combine_chunks()
    if not len(whole):
        return np.empty(0, dtype), None
    (valid, data), end = whole.buffers(), whole.offset + len(whole)
    values = np.frombuffer(data, dtype, end)[whole.offset :]
    if not whole.null_count:
        return values, None
    bits = np.unpackbits(~np.frombuffer(valid, np.uint8), count=end, bitorder="little")
    return values, bits[whole.offset :].view(bool)


def _equal_numbers(values: Array, number: float | None) -> Bools:
    if number is not None:
        with np.errstate(all="ignore"):
            # float32's -999.9 is not float64's, so floats meet in the column's precision.
            rounded = values.dtype.type(number) if values.dtype.kind == "f" else number
            if np.isinf(float(rounded)) == np.isinf(float(number)):
                return np.asarray(values == rounded)
    return np.zeros(len(values), dtype=bool)


def _integer_column(
    label: Hashable, values: Array, holes: Bools | None, kind: Kind = "number", unit: float = 1.0
) -> Column:
    origin = 0
    if max(-int(values.min(initial=0)), int(values.max(initial=0))) > _EXACT_INTEGERS:
        # Floats would round these, so the least is taken off while they are still integers.
        seen = values if holes is None else values[~holes]
        if len(seen):
            origin, values = int(seen.min()), (values - seen.min()).view(np.uint64)
    return Column.of_numbers(label, values, kind, origin * unit, unit, holes=holes)


def _read_booleans(label: Hashable, array: Any, declared: Sequence[Any]) -> Column:
    if isinstance(array, np.ndarray):
        codes = array.astype(np.int8)
    else:
        codes = array.to_numpy(dtype=bool, na_value=False).astype(np.int8)
        codes[np.asarray(array.isna())] = -1
    levels, holes = ("False", "True"), codes < 0
    named = (levels.index(str(v)) if str(v) in levels else -2 for v in declared)
    matched = _mark(holes, [codes == code for code in named])
    codes[holes] = -1
    return replace(Column.of_labels(label, codes, levels, holes=holes), matched=matched)
