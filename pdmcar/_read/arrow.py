"""Arrow's many types and encodings as the few arrays that pandas reads and compares."""

from __future__ import annotations

from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa

from pdmcar._column import settled

_INTERVAL = np.dtype([("months", "i4"), ("days", "i4"), ("nanoseconds", "i8")])
_DAYS_PER_MONTH = 30  # as DuckDB counts them
_MICROSECONDS_PER_DAY = 86_400_000_000


def array_of(column: Any) -> Any:
    """From an Arrow array, chunked or not. Numbers, times and text keep their buffers."""
    column = column if isinstance(column, pa.ChunkedArray) else pa.chunked_array([column])
    kind, types = column.type, pa.types
    chunks = column.chunks or [pa.nulls(0, kind)]
    if isinstance(kind, pa.BaseExtensionType):
        if kind.extension_name.startswith("pandas."):  # periods and intervals
            return column.to_pandas().array
        stored = pa.chunked_array([chunk.storage for chunk in chunks])
        return array_of(stored.cast(pa.bool_()) if kind.extension_name == "arrow.bool8" else stored)
    if types.is_dictionary(kind):
        return _categorical(chunks)
    if types.is_run_end_encoded(kind):
        return _joined([_decoded(chunk) for chunk in chunks])
    if types.is_string(kind) or types.is_large_string(kind) or types.is_string_view(kind):
        return pd.arrays.ArrowStringArray(column.cast(pa.large_string()))
    if kind == pa.month_day_nano_interval():
        return np.concatenate([_durations(chunk) for chunk in chunks])
    if types.is_float16(kind):
        return settled(np.concatenate([chunk.to_numpy(zero_copy_only=False) for chunk in chunks]))
    if types.is_nested(kind) and not _is_plain(kind):
        # PyArrow 18 misreads a slice of a union, but not a copy of it.
        column = pa.concat_arrays(chunks) if types.is_union(kind) else column
        return np.fromiter(column.to_pylist(), dtype=object, count=len(column))
    twins = {pa.binary_view(): pa.large_binary(), pa.null(): pa.float64()}
    twin = next((twin for other, twin in twins.items() if kind == other), None)
    return pd.arrays.ArrowExtensionArray(column.cast(twin) if twin else column)


def _is_plain(kind: Any) -> bool:
    """Whether Arrow can select rows of this type, and tell its nulls."""
    types = pa.types
    odd = [types.is_string_view, types.is_binary_view, types.is_union, types.is_run_end_encoded]
    odd += [types.is_list_view, types.is_large_list_view]
    if isinstance(kind, pa.BaseExtensionType) or any(is_odd(kind) for is_odd in odd):
        return False
    return all(_is_plain(kind.field(k).type) for k in range(kind.num_fields))


def _categorical(chunks: list[Any]) -> Any:
    """Each chunk has a dictionary of its own, in which entries may repeat or be null."""
    entries = _joined([array_of(chunk.dictionary) for chunk in chunks])
    places, start = [], 0
    for chunk in chunks:
        indices = chunk.indices.cast(pa.int64()).fill_null(-1).to_numpy()
        places.append(np.where(indices < 0, -1, indices + start))
        start += len(chunk.dictionary)
    try:
        codes, categories = pd.factorize(entries)
    except (TypeError, NotImplementedError):  # lists and the like have no hash
        return pd.api.extensions.take(entries, np.concatenate(places), allow_fill=True)
    codes = np.append(codes, -1)[np.concatenate(places)]
    categories = pd.Index(categories)
    if isinstance(categories.dtype, pd.ArrowDtype | pd.CategoricalDtype):
        categories = pd.Index(categories.tolist())
    # Arrow's NaN is no null, so it may be among the entries.
    known = np.asarray(categories.notna())
    codes = np.append(np.where(known, np.cumsum(known) - 1, -1), -1)[codes]
    return pd.Categorical.from_codes(codes, categories[known], chunks[0].type.ordered)


def _decoded(runs: Any) -> Any:
    rows = runs.offset + np.arange(len(runs))
    return array_of(runs.values)[runs.run_ends.to_numpy().searchsorted(rows, "right")]


def _durations(intervals: Any) -> Any:
    if not len(intervals):
        return np.empty(0, "m8[us]")
    end = intervals.offset + len(intervals)
    parts = np.frombuffer(intervals.buffers()[1], _INTERVAL, end)[intervals.offset :]
    days = parts["months"].astype(np.int64) * _DAYS_PER_MONTH + parts["days"]
    durations = (days * _MICROSECONDS_PER_DAY + parts["nanoseconds"] // 1000).view("m8[us]")
    durations[np.asarray(intervals.is_null())] = np.timedelta64("NaT", "us")
    return durations


def _joined(arrays: list[Any]) -> Any:
    if len(arrays) == 1:
        return arrays[0]
    joined = pd.concat([pd.Series(array, dtype=array.dtype) for array in arrays])
    return joined.to_numpy() if isinstance(joined.dtype, np.dtype) else joined.array
