"""Importing this module registers `.mcar` on Dask DataFrames."""

from __future__ import annotations

from collections.abc import Sequence
from functools import partial
from typing import Any, Unpack

import pandas as pd

from pdmcar._encoding.encode import Part, Plans
from pdmcar._encoding.raw import RawColumn, RawTable, chosen, column_array
from pdmcar._encoding.reading import Reading, ReadKeywords
from pdmcar._encoding.source import MemorySource
from pdmcar._encoding.timeline import Timeline
from pdmcar._errors import missing_extra
from pdmcar._flow.patterns import incomplete_columns, indicator_matrix
from pdmcar._hosts.pandas import FrameAccessor
from pdmcar._options import Testing
from pdmcar._types import Ints

try:
    import dask.dataframe as dd
    from dask.dataframe.extensions import register_dataframe_accessor
except ImportError as error:
    raise missing_extra("dask[dataframe]", "dask") from error

from pdmcar._hosts.partitions import PartitionedSource

__all__ = ["DaskDataFrameAccessor"]


class DaskDataFrameAccessor(FrameAccessor[dd.DataFrame]):
    """``ddf.mcar``. Each partition is summed where it lies, so rows never gather."""

    def _source(self, reading: Reading) -> PartitionedSource:
        header = RawTable.of_frame(self._data._meta, reading)
        partitions = [(part,) for part in self._chosen(reading).to_delayed()]
        to_raw = partial(_raw_partition, header.columns)

        def gather() -> MemorySource:
            return MemorySource(to_raw(self._chosen(reading).compute()), reading.max_levels)

        return PartitionedSource(header, to_raw, partitions, reading.max_levels, gather=gather)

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
        self._source(reading).in_memory("test_by")

    def ampute(self, *args: Any, **kwargs: Any) -> None:
        """Not on Dask, since the mechanisms rank and count whole columns."""
        self._source(Reading()).in_memory("ampute")

    def _chosen(self, reading: Reading) -> Any:
        """Only the chosen columns, so that Dask need not load the others."""
        if reading.columns is None and reading.exclude is None:
            return self._data
        return self._data.iloc[:, chosen(self._data.columns.tolist(), reading)]


def _raw_partition(header: Sequence[RawColumn], frame: pd.DataFrame) -> RawTable:
    columns = [
        column._replace(array=column_array(series))
        for column, (_, series) in zip(header, frame.items(), strict=True)
    ]
    return RawTable(columns, Timeline.of_index(frame.index), frame.index)


def _observed(
    header: Sequence[RawColumn], plans: Plans, incomplete: Ints, frame: pd.DataFrame
) -> pd.DataFrame:
    table = Part(_raw_partition(header, frame)).encode(plans)
    return pd.DataFrame(indicator_matrix(table, incomplete), frame.index, frame.columns[incomplete])


register_dataframe_accessor("mcar")(DaskDataFrameAccessor)
