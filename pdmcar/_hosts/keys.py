"""The keys of `test_by`, as pandas groups them."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from pdmcar._reading.options import Reading
from pdmcar._table.raw import RawTable, chosen, level_names, positions
from pdmcar._table.source import MemorySource


def masked(series: pd.Series[Any], mask: Any) -> pd.Series[Any]:
    """NumPy's integers and booleans cannot be missing, so they become their nullable twins."""
    if isinstance(series.dtype, pd.SparseDtype):
        return masked(pd.Series(np.asarray(series), series.index), mask) if mask.any() else series
    if mask.any() and isinstance(series.dtype, np.dtype) and series.dtype.kind in "iub":
        series = series.convert_dtypes()
    return series.mask(mask)


def key_columns(frame: pd.DataFrame, key: Any) -> list[Any]:
    """The label of the column that a key of `groupby` stands for, if there is one."""
    if isinstance(key, pd.Series):
        is_column = key.name in frame.columns and key.equals(frame[key.name])
        return [key.name] * is_column
    if isinstance(key, pd.Grouper):
        key = key.key
    if isinstance(key, str) and key not in frame.index.names:
        positions(frame.columns.tolist(), [key], "by")
    return [key] if pd.api.types.is_hashable(key) and key in frame.columns else []


def with_missing_keys(frame: pd.DataFrame, named: list[Any], options: Reading) -> pd.DataFrame:
    """The frame with blank and declared keys as missing values, so that they join that group."""
    frame = frame.copy(deep=False)
    declared = options.missing_values
    if isinstance(declared, Mapping):
        declared = {label: values for label, values in declared.items() if label in named}
    reading = Reading(columns=named, missing_values=declared)
    table = MemorySource(RawTable.of_frame(frame, reading), options.max_levels).table
    for k, j in enumerate(chosen(frame.columns.tolist(), reading)):
        hidden = table.missing(k) & frame.iloc[:, j].notna().to_numpy()
        if hidden.any():
            frame.isetitem(j, masked(frame.iloc[:, j], hidden).array)
    return frame


def with_missing_levels(frame: pd.DataFrame, keys: list[Any], options: Reading) -> pd.DataFrame:
    """The same for the keys that name a level of the index."""
    named = [name for name in level_names(frame) if any(k == name for k in keys if type(k) is str)]
    if not named:
        return frame
    levels = with_missing_keys(frame.index.to_frame(index=False), named, options)
    index = pd.MultiIndex.from_frame(levels, names=frame.index.names)
    return frame.set_axis(index if index.nlevels > 1 else index.get_level_values(0))


def groups(frame: pd.DataFrame, by: Any) -> tuple[Any, pd.Index]:
    """Each row's group, and the groups' keys. A time bin without rows is no group."""
    marker: Any = object()
    numbered = frame.copy(deep=False)
    if not isinstance(frame.columns, pd.MultiIndex):
        numbered.columns = frame.columns.astype(object)  # an index of dates takes no other label
    numbered[marker] = np.arange(len(frame))
    grouped = numbered.groupby(by, dropna=False, observed=True)[marker]
    first = grouped.min().dropna().astype(int)
    leader = np.full(len(frame), -1)
    for _, rows in grouped:
        if len(rows):
            leader[rows.to_numpy()] = rows.min()
    keys = first.index
    if (leader < 0).any():
        # A Grouper with a frequency drops missing times, whatever dropna says.
        keys = keys.insert(len(keys), np.nan if keys.nlevels == 1 else (np.nan,) * keys.nlevels)
    return pd.Index([*first, -1]).get_indexer(pd.Index(leader)), keys


def sorted_keys(keys: pd.DataFrame) -> tuple[Any, pd.Index]:
    """`groups` by all the columns."""
    return groups(keys, list(keys.columns))


def keys_last(labels: list[Any], keys: list[Any], reading: Reading) -> Reading:
    """The reading of the tested columns, followed by the keys."""
    positions(labels, keys, "by")
    tested = [labels[j] for j in chosen(labels, reading) if labels[j] not in keys]
    return replace(reading, columns=[*tested, *keys], exclude=None)
