"""``.mcar`` on pandas DataFrames, and the keys of `test_by` as pandas groups them."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from pdmcar._arguments import Selection
from pdmcar._calls.describing import incomplete_columns, indicator_matrix
from pdmcar._calls.grouping import run_by_group
from pdmcar._column import RawColumn
from pdmcar._hosts import absent
from pdmcar._hosts.accessor import Accessor, Amputation, Data
from pdmcar._hosts.rows import Rows, with_zeros
from pdmcar._methods import limits
from pdmcar._options import Testing
from pdmcar._read.dtypes import column_array
from pdmcar._read.options import Reading
from pdmcar._read.strays import Tidied, tidied
from pdmcar._result.patterns import PatternTable
from pdmcar._table.raw import (
    RawTable,
    chosen,
    declared_values,
    decoded,
    level_names,
    positions,
)
from pdmcar._table.source import MemorySource, Source
from pdmcar._types import Bools, Floats, Ints


class FrameAccessor(
    Accessor[Data, pd.DataFrame, pd.DataFrame, "pd.Series[int]", "pd.Series[float]"]
):
    """Its results are pandas objects, as they are for pandas and for Dask."""

    def _as_table(self, table: pd.DataFrame) -> pd.DataFrame:
        return table

    def _as_matrix(self, matrix: pd.DataFrame, name: str) -> pd.DataFrame:
        return matrix

    def _as_counts(self, patterns: PatternTable) -> pd.Series[int]:
        return patterns.to_series()


@pd.api.extensions.register_dataframe_accessor("mcar")
class DataFrameAccessor(FrameAccessor[pd.DataFrame]):
    """The ``.mcar`` of a pandas DataFrame.

    Importing pdmcar registers it. Editors and type checkers cannot see a registered accessor,
    but they understand ``DataFrameAccessor(df)``, which is the same.

    Parameters
    ----------
    data : pandas.DataFrame
        The table, as ``read_csv`` or ``read_excel`` gave it. It is never changed.

    Examples
    --------
    >>> import pdmcar
    >>> df = pdmcar.example_frame()
    >>> pdmcar.DataFrameAccessor(df).test() == df.mcar.test()
    True
    """

    __module__ = "pdmcar"

    def _tidied(self, reading: Reading) -> Tidied:
        return tidied(decoded(self._data), reading.mentioned)

    def _source(self, reading: Reading) -> MemorySource:
        return _source_of(self._tidied(reading), reading)

    def _to_test(self, testing: Testing, reading: Reading) -> Source:
        if self._data.shape[1] > limits.MOST_COLUMNS:  # refuse them before they are read
            limits.check_columns(len(chosen(self._data.columns.tolist(), reading)))
        return super()._to_test(testing, reading)

    def _rows(self, reading: Reading, purpose: str) -> Rows:
        tidy, index = self._tidied(reading), self._data.index
        frame = tidy.frame
        labels = [*frame.columns.tolist(), *level_names(frame)]
        declared = declared_values(labels, reading)

        def columns_at(j: int) -> list[RawColumn]:
            is_level = j >= frame.shape[1]
            series = frame.index.to_frame()[labels[j]] if is_level else frame.iloc[:, j]
            return [RawColumn(labels[j], column_array(series), declared[j])]

        def per_row(values: Floats, name: str) -> pd.Series[float]:
            return pd.Series(with_zeros(values, tidy.kept, len(index)), index.copy(), name=name)

        return Rows(_source_of(tidy, reading), labels, columns_at, per_row)

    def _test_by(self, by: Any, testing: Testing, reading: Reading) -> pd.DataFrame:
        frame, kept, _ = self._tidied(reading)
        keys = [
            key[kept] if kept is not None and _is_array(key, len(self._data)) else key
            for key in (by if isinstance(by, list) else [by])
        ]
        named = [label for key in keys for label in _key_columns(frame, key)]
        keyed = _with_missing_levels(with_missing_keys(frame, named, reading), keys, reading)
        group, index = groups(keyed, keys if isinstance(by, list) else keys[0])
        return run_groups(self._to_test(testing, reading), group, index, named, testing)

    def _indicators(self, reading: Reading) -> pd.DataFrame:
        tidy = self._tidied(reading)
        frame, source = tidy.frame, _source_of(tidy, reading)
        incomplete = incomplete_columns(source)
        labels = frame.columns[chosen(frame.columns.tolist(), reading)][incomplete]
        return pd.DataFrame(indicator_matrix(source.table, incomplete), frame.index.copy(), labels)

    def _with_absent_rows(self, time: Selection, cluster: Selection) -> pd.DataFrame:
        return absent.on_pandas(self._data, time, cluster)

    def _amputed(self, amputation: Amputation, reading: Reading) -> pd.DataFrame:
        result = self._data.copy()
        for j, mask in amputation(RawTable.of_frame(self._data, reading)).items():
            result.isetitem(j, _masked(self._data.iloc[:, j], mask).array)
        return result


def run_groups(
    source: Source, group: Ints, keys: pd.Index, named: list[Any], testing: Testing
) -> pd.DataFrame:
    """`group` gives each row's place in `keys`. The `named` columns are keys, and not tested."""
    memory = source.gathered()
    return run_by_group(memory.with_rows(memory.header.without(named)), group, keys, testing)


def groups(frame: pd.DataFrame, by: Any) -> tuple[Ints, pd.Index]:
    """Each row's group, and the groups' keys. A time bin without rows is no group."""
    # The rows are numbered in a column with a label of its own, which only a flat index of objects
    # is sure to take.
    number: Any = object()
    numbered = frame.copy(deep=False)
    numbered.columns = pd.Index(frame.columns.tolist(), dtype=object, tupleize_cols=False)
    numbered[number] = np.arange(len(frame))
    by = list(map(_groupable, by)) if isinstance(by, list) else _groupable(by)
    grouped = numbered.groupby(by, dropna=False, observed=True)[number]
    first = grouped.min().dropna().astype(int)
    # A Grouper with a frequency drops missing times, whatever dropna says. They stay at -1.
    leader = np.full(len(frame), -1)
    for _, rows in grouped:
        if len(rows):
            leader[rows.to_numpy()] = rows.min()
    keys = first.index
    if (leader < 0).any():
        keys = keys.insert(len(keys), np.nan if keys.nlevels == 1 else (np.nan,) * keys.nlevels)
    return pd.Index([*first, -1]).get_indexer(pd.Index(leader)), keys


def sorted_keys(keys: pd.DataFrame) -> tuple[Ints, pd.Index]:
    """`groups` by all the columns."""
    return groups(keys, list(keys.columns))


def with_missing_keys(frame: pd.DataFrame, named: list[Any], reading: Reading) -> pd.DataFrame:
    """The frame with blank and declared keys as missing values, so that they join that group."""
    frame = frame.copy(deep=False)
    declared = reading.missing_values
    if isinstance(declared, Mapping):
        declared = {label: values for label, values in declared.items() if label in named}
    of_keys = Reading(columns=named, missing_values=declared)
    table = MemorySource(RawTable.of_frame(frame, of_keys), reading.max_levels).table
    for k, j in enumerate(chosen(frame.columns.tolist(), of_keys)):
        key = frame.iloc[:, j]
        key = _masked(key, table.missing(k) & key.notna().to_numpy())
        frame.isetitem(j, _groupable(key).array)
    return frame


def _source_of(tidy: Tidied, reading: Reading) -> MemorySource:
    return MemorySource(RawTable.of_frame(tidy.frame, reading), reading.max_levels, tidy.notes)


def _is_array(key: Any, length: int) -> bool:
    return isinstance(key, np.ndarray) and len(key) == length


def _groupable(key: Any) -> Any:
    """pandas has no index of float16, which the keys of the groups would need."""
    is_half = str(getattr(key, "dtype", "")) in ("float16", "halffloat[pyarrow]")
    return key.astype("float32") if is_half else key


def _key_columns(frame: pd.DataFrame, key: Any) -> list[Any]:
    """The label of the column that a key of `groupby` stands for, if there is one."""
    if isinstance(key, pd.Series):
        is_column = key.name in frame.columns and key.equals(frame[key.name])
        return [key.name] if is_column else []
    if isinstance(key, pd.Grouper):
        key = key.key
    if isinstance(key, str) and key not in frame.index.names:
        positions(frame.columns.tolist(), [key], "by")
    return [key] if pd.api.types.is_hashable(key) and key in frame.columns else []


def _with_missing_levels(frame: pd.DataFrame, keys: list[Any], reading: Reading) -> pd.DataFrame:
    """`with_missing_keys` for the keys that name a level of the index."""
    names = {key for key in keys if isinstance(key, str)}
    named = [name for name in level_names(frame) if name in names]
    if not named:
        return frame
    levels = with_missing_keys(frame.index.to_frame(index=False), named, reading)
    index = pd.MultiIndex.from_frame(levels, names=frame.index.names)
    return frame.set_axis(index if index.nlevels > 1 else index.get_level_values(0))


def _masked(series: pd.Series[Any], mask: Bools) -> pd.Series[Any]:
    """NumPy's integers and booleans cannot be missing, so they become their nullable twins."""
    if not mask.any():
        return series
    if isinstance(series.dtype, pd.SparseDtype):
        series = pd.Series(np.asarray(series), series.index)
    if isinstance(series.dtype, np.dtype) and series.dtype.kind in "iub":
        series = series.convert_dtypes()
    return series.mask(mask)
