"""Columns whose dtype says how to read them: numbers, booleans, dates and durations."""

from __future__ import annotations

from collections.abc import Hashable, Sequence
from dataclasses import replace
from typing import Any, Final

import numpy as np
import pandas as pd

from pdmcar._column import WIDENED, Column, Kind, RawColumn, settled
from pdmcar._read.dates import Dates
from pdmcar._read.declared import as_duration, as_number, equal_dates
from pdmcar._types import Array, Bools

SECONDS: Final = {"s": 1.0, "ms": 1e-3, "us": 1e-6, "ns": 1e-9}  # in a tick of each unit
UNITS: Final = {seconds: unit for unit, seconds in SECONDS.items()}
# pandas' read_sas gives the smallest IBM float, 5.4e-79, for each 0 of an XPORT file.
_SAS_ZERO = 2.0**-260


def column_array(series: pd.Series[Any]) -> Any:
    """A column's values, in one of the types that every later step can hash, sort and sum."""
    if isinstance(series.dtype, pd.ArrowDtype):
        from pdmcar._read.arrow import array_of  # PyArrow is optional

        return array_of(series.array.__arrow_array__())  # type: ignore[attr-defined,unused-ignore]
    if isinstance(series.dtype, np.dtype | pd.SparseDtype):
        return settled(series.to_numpy())
    return series.array


def is_native(array: Any) -> bool:
    """Whether its dtype says how to read it. Text and objects need a plan."""
    return array.dtype.kind in "biufmM" or isinstance(array.dtype, pd.PeriodDtype)


def read_native(raw: RawColumn) -> Column:
    label, array, declared = raw
    kind = array.dtype.kind
    if kind in "iuf":
        return _read_numbers(label, array, declared)
    if kind == "b":
        return _read_booleans(label, array, declared)
    if isinstance(array.dtype, pd.PeriodDtype):
        array = pd.PeriodIndex(array).to_timestamp()
    elif isinstance(array.dtype, pd.ArrowDtype):  # pandas would convert one object at a time
        array = array.__arrow_array__().to_pandas(date_as_object=False)
    if kind == "m":
        return duration_column(label, pd.TimedeltaIndex(array), declared)
    return date_column(label, Dates.of_index(pd.DatetimeIndex(array)), declared)


def date_column(label: Hashable, dates: Dates, declared: Sequence[Any] = ()) -> Column:
    """Seconds since 1970 in UTC, counted in the dates' own unit, and the wall clock of a zone."""
    holes = np.isnat(dates.instants)
    matched = _mark(holes, [equal_dates(dates, value) for value in declared])
    unit = SECONDS[np.datetime_data(dates.instants.dtype)[0]]
    column = _integer_column(label, dates.instants.view(np.int64), holes, "date", unit)
    has_zone = not np.array_equal(dates.instants.view(np.int64), dates.clock.view(np.int64))
    return replace(column, matched=matched, clock=dates.clock if has_zone else None)


def duration_column(label: Hashable, spans: Any, declared: Sequence[Any] = ()) -> Column:
    """Seconds, counted in the unit of a TimedeltaIndex."""
    holes = np.array(spans.isna())
    matched = _mark(holes, [np.asarray(spans == as_duration(value)) for value in declared])
    column = _integer_column(label, spans.asi8, holes, "duration", SECONDS[spans.unit])
    return replace(column, matched=matched)


def dates_of(column: Column) -> Dates:
    """Exactly the dates that a column was read from, with NaT where they are missing."""
    origin = np.uint64(round(column.origin) * round(1 / column.unit) % 2**64)
    ticks = column.values.astype(np.int64, copy=False).view(np.uint64) + origin
    instants = ticks.view(f"M8[{UNITS[column.unit]}]")
    dates = Dates(instants, instants if column.clock is None else column.clock)
    if column.holes is None or not column.holes.any():
        return dates
    return dates.take(np.where(column.holes, -1, np.arange(len(ticks))))


def wall_clock(column: Column) -> Array:
    """Each row's local date and time as datetime64, whatever type or spelling the dates had."""
    return dates_of(column).clock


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
    are_floats = values.dtype.kind == "f"
    # Zeros too rare for a sample to show add nothing to any sum, unless they are declared.
    if values.dtype == float and _SAS_ZERO in values[:: 1 if declared else len(values) // 500 | 1]:
        values = np.where(values == _SAS_ZERO, 0.0, values)
    if are_floats and holes is not None:
        holes |= np.isnan(values)  # a NaN beside a mask need not count as NA, but is missing
    matched: frozenset[int] = frozenset()
    if declared:
        if holes is None:
            holes = np.isnan(values) if are_floats else np.zeros(len(values), dtype=bool)
        matched = _mark(holes, [_equal_numbers(values, as_number(value)) for value in declared])
    if are_floats:
        column = Column.of_numbers(label, values, holes=values if holes is None else holes)
    else:
        column = _integer_column(label, values, holes)
    return replace(column, matched=matched) if matched else column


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
        # float32's -999.9 is not float64's, so floats meet in the precision they were stored in.
        stored = np.float16 if values.dtype.metadata == WIDENED.metadata else values.dtype.type
        with np.errstate(all="ignore"):
            rounded = stored(number) if values.dtype.kind == "f" else number
            if np.isinf(float(rounded)) == np.isinf(float(number)):
                return np.asarray(values == rounded)
    return np.zeros(len(values), dtype=bool)


def _integer_column(
    label: Hashable, values: Array, holes: Bools | None, kind: Kind = "number", unit: float = 1.0
) -> Column:
    """Floats would round large integers, so about the least is taken off while they are exact."""
    origin = 0
    if (
        values.itemsize == 8
        and max(-int(values.min(initial=0)), int(values.max(initial=0))) > 2**53
    ):
        seen = values if holes is None else values[~holes]
        if len(seen):
            # An origin of whole seconds stays exact as a float, so that the dates can be restored.
            origin = int(seen.min()) - int(seen.min()) % round(1 / unit)
            values = values.view(np.uint64) - np.uint64(origin % 2**64)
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
