"""Importing this module registers `.mcar` on Dask DataFrames."""

from __future__ import annotations

from collections.abc import Sequence
from functools import partial
from typing import Any, Unpack

import pandas as pd

from pdmcar._errors import missing_extra
from pdmcar._flow.grouping import run_by_partition
from pdmcar._flow.patterns import incomplete_columns, indicator_matrix
from pdmcar._hosts import absent
from pdmcar._hosts.keys import keys_last, sorted_keys
from pdmcar._hosts.pandas import DataFrameAccessor, FrameAccessor
from pdmcar._options import Testing
from pdmcar._reading.columns import RawColumn
from pdmcar._reading.options import Reading, ReadKeywords
from pdmcar._table.part import Part, Plans
from pdmcar._table.raw import RawTable, chosen, column_array
from pdmcar._table.source import MemorySource
from pdmcar._table.timeline import Timeline
from pdmcar._types import Ints
from pdmcar._wording import listing

try:
    import dask.dataframe as dd
    from dask.base import compute
    from dask.dataframe.extensions import register_dataframe_accessor
except ImportError as error:
    raise missing_extra("dask[dataframe]", "dask") from error

from pdmcar._hosts.partitions import PartitionedSource

__all__ = ["DaskDataFrameAccessor"]


class DaskDataFrameAccessor(FrameAccessor[dd.DataFrame]):
    """``ddf.mcar``. Each partition is summed where it lies, so rows never gather."""

    def _source(self, reading: Reading) -> PartitionedSource:
        header, frame = RawTable.of_frame(self._data._meta, reading), self._chosen(reading)
        # Dask's optimiser selects columns by label, so it cannot take duplicates.
        parts = frame.to_delayed(optimize_graph=frame.columns.is_unique)
        to_raw = partial(_raw_partition, header.columns)

        def gather() -> MemorySource:
            if reading.columns is None and reading.exclude is None:
                return DataFrameAccessor(self._gathered())._source(reading)
            return MemorySource(to_raw(pd.concat(compute(*parts))), reading.max_levels)

        partitions = [(part,) for part in parts]
        return PartitionedSource(header, to_raw, partitions, reading.max_levels, gather=gather)

    def _gathered(self) -> pd.DataFrame:
        frame: pd.DataFrame = self._data.compute()
        return frame

    def indicators(self, **reading: Unpack[ReadKeywords]) -> dd.DataFrame:
        """A lazy frame of the indicators. Finding the incomplete columns takes one pass."""
        options = Reading.of(reading)
        source, frame = self._source(options), self._chosen(options)
        observed = partial(
            _observed, source.header.columns, source.plans, incomplete_columns(source)
        )
        lazy: dd.DataFrame = frame.map_partitions(observed, meta=observed(frame._meta))
        return lazy

    def _test_by(self, by: Any, testing: Testing, reading: Reading) -> pd.DataFrame:
        labels, keys = self._data.columns.tolist(), by if isinstance(by, list) else [by]
        if not all(pd.api.types.is_scalar(key) or isinstance(key, tuple) for key in keys):
            self._source(reading).in_memory("A key that is not the label of a column")
        table = run_by_partition(
            self._source(keys_last(labels, keys, reading)), keys, testing, sorted_keys
        )
        if table is None:
            return DataFrameAccessor(self._gathered())._test_by(by, testing, reading)
        return table

    def add_absent_rows(self, *args: Any, **kwargs: Any) -> None:
        """Not on Dask, since a schedule is found from all the rows."""
        raise ValueError(absent.NOT_ON_DASK)

    def ampute(self, *args: Any, **kwargs: Any) -> None:
        """Not on Dask, since the mechanisms rank and count whole columns."""
        self._source(Reading()).in_memory("ampute")

    def _chosen(self, reading: Reading) -> Any:
        """Only the chosen columns, so that Dask need not load the others."""
        if reading.columns is None and reading.exclude is None:
            return self._data
        places = chosen(self._data.columns.tolist(), reading)
        if self._data.columns.is_unique:
            return self._data.iloc[:, places]
        return self._data.map_partitions(pd.DataFrame.take, places, axis=1)


def _raw_partition(header: Sequence[RawColumn], frame: pd.DataFrame) -> RawTable:
    labels = [column.label for column in header]
    if frame.columns.tolist() != labels:
        if not frame.columns.is_unique or set(frame.columns) != set(labels):
            raise ValueError(
                f"One partition has the columns {listing(frame.columns, 10)}, and the frame has "
                f"{listing(labels, 10)}. Give all partitions the same ones."
            )
        frame = frame[labels]
    columns = [
        column._replace(array=column_array(series))
        for column, (_, series) in zip(header, frame.items(), strict=True)
    ]
    return RawTable(columns, Timeline.of_index(frame.index), frame.index)


def _observed(
    header: Sequence[RawColumn], plans: Plans, incomplete: Ints, frame: pd.DataFrame
) -> pd.DataFrame:
    labels = pd.Index([column.label for column in header], name=frame.columns.name)
    table = Part(_raw_partition(header, frame)).encode(plans)
    return pd.DataFrame(indicator_matrix(table, incomplete), frame.index.copy(), labels[incomplete])


register_dataframe_accessor("mcar")(DaskDataFrameAccessor)
