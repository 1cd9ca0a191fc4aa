"""Importing this module registers `.mcar` on Dask DataFrames."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from functools import partial
from typing import Any, NoReturn, Unpack

import pandas as pd

from pdmcar._column import RawColumn
from pdmcar._errors import missing_extra
from pdmcar._flow.grouping import run_by_partition
from pdmcar._flow.patterns import incomplete_columns, indicator_matrix
from pdmcar._flow.preparing import needs_rows
from pdmcar._hosts import absent
from pdmcar._hosts.keys import sorted_keys
from pdmcar._hosts.lazy import Cleaned, LazyTable, raw_part
from pdmcar._hosts.pandas import DataFrameAccessor, FrameAccessor
from pdmcar._options import Testing
from pdmcar._progress import SILENT, Progress
from pdmcar._reading.options import Reading, ReadKeywords
from pdmcar._table.part import Part, Plans
from pdmcar._table.raw import RawTable, chosen, level_names
from pdmcar._table.source import MemorySource, Source
from pdmcar._types import Ints
from pdmcar._wording import listing

try:
    import dask.dataframe as dd
    from dask.dataframe.extensions import register_dataframe_accessor
except ImportError as error:
    raise missing_extra("dask[dataframe]", "dask") from error

from pdmcar._hosts.partitions import refuse
from pdmcar._hosts.shuffle import FrameSource

__all__ = ["DaskDataFrameAccessor"]


class DaskDataFrameAccessor(FrameAccessor[dd.DataFrame]):
    """``ddf.mcar``. Each partition is summed where it lies, so rows never gather."""

    def _source(self, reading: Reading) -> Source:
        return _Partitions(self._data).source(reading)

    def _cast(self, testing: Testing, reading: Reading, by: Sequence[Any] = ()) -> Source:
        """The keys of `test_by` are the last columns."""
        if needs := needs_rows(testing, is_keyed=True):
            refuse(needs)
        frame = self._data
        names = testing.cluster if isinstance(testing.cluster, list) else [testing.cluster]
        if levels := [name for name in level_names(frame._meta) if name in names]:
            frame = frame.map_partitions(pd.DataFrame.reset_index, levels, clear_divisions=True)
        return _Partitions(frame, Progress(testing.progress)).cast(testing, reading, by)

    def indicators(self, **reading: Unpack[ReadKeywords]) -> dd.DataFrame:
        """A lazy frame of the indicators. Finding the incomplete columns takes one pass."""
        options, table = Reading.of(reading), _Partitions(self._data)
        source = table.source(options)
        if isinstance(source, MemorySource):
            whole = table.gathered().indicators(**reading)
            few: dd.DataFrame = dd.from_pandas(whole, npartitions=1, sort=False)
            return few
        read, convert = (
            (source.whole, source.convert) if isinstance(source, Cleaned) else (source, None)
        )
        frame = self._data if convert else table.chosen(options)
        columns = incomplete_columns(source)
        observed = partial(_observed, read.header.columns, convert, source.plans, columns)
        lazy: dd.DataFrame = frame.map_partitions(observed, meta=observed(frame._meta))
        return lazy

    def _test_by(self, by: Any, testing: Testing, reading: Reading) -> pd.DataFrame:
        keys = by if isinstance(by, list) else [by]
        if not all(pd.api.types.is_scalar(key) or isinstance(key, tuple) for key in keys):
            refuse("A key that is not the label of a column")
        source, found = self._cast(testing, reading, keys), None
        if not isinstance(source, MemorySource):
            found = run_by_partition(source, keys, testing, sorted_keys)
        if found is None:
            return _Partitions(self._data).gathered()._test_by(by, testing, reading)
        return found

    def add_absent_rows(self, *args: Any, **kwargs: Any) -> None:
        """Not on Dask, since a schedule is found from all the rows."""
        raise ValueError(absent.NOT_ON_DASK)

    def ampute(self, *args: Any, **kwargs: Any) -> None:
        """Not on Dask, since the mechanisms rank and count whole columns."""
        refuse("ampute")


class _Partitions(LazyTable):
    def __init__(self, frame: dd.DataFrame, progress: Progress = SILENT) -> None:
        super().__init__(frame._meta, progress)
        self._frame = frame

    def open(self, reading: Reading) -> FrameSource:
        header = RawTable.of_frame(self.meta, reading)
        return FrameSource(
            header,
            partial(_raw_partition, header.columns),
            self.chosen(reading),
            reading.max_levels,
            gather=lambda: self.gathered()._source(reading),
        )

    def gathered(self) -> DataFrameAccessor:
        return DataFrameAccessor(self._frame.compute())

    def in_memory(self, purpose: str) -> NoReturn:
        refuse(purpose)

    def chosen(self, reading: Reading) -> Any:
        """Only the chosen columns, so that Dask need not load the others."""
        if reading.columns is None and reading.exclude is None:
            return self._frame
        places = chosen(self.meta.columns.tolist(), reading)
        if self.meta.columns.is_unique:
            return self._frame.iloc[:, places]
        return self._frame.map_partitions(pd.DataFrame.take, places, axis=1)


def _raw_partition(header: Sequence[RawColumn], frame: pd.DataFrame) -> RawTable:
    labels = [column.label for column in header]
    if frame.columns.tolist() != labels:
        if not frame.columns.is_unique or set(frame.columns) != set(labels):
            raise ValueError(
                f"One partition has the columns {listing(frame.columns, 10)}, and the frame has "
                f"{listing(labels, 10)}. Give all partitions the same ones."
            )
        frame = frame[labels]
    return raw_part(header, frame)


def _observed(
    header: Sequence[RawColumn],
    convert: Callable[[RawTable], RawTable] | None,
    plans: Plans,
    incomplete: Ints,
    frame: pd.DataFrame,
) -> pd.DataFrame:
    raw = _raw_partition(header, frame)
    raw = convert(raw) if convert else raw
    labels = pd.Index([column.label for column in raw.columns], name=frame.columns.name)
    matrix = indicator_matrix(Part(raw).encode(plans), incomplete)
    return pd.DataFrame(matrix, raw.index, labels[incomplete])


register_dataframe_accessor("mcar")(DaskDataFrameAccessor)
