"""Importing this module registers ``.mcar`` on Dask DataFrames."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from functools import partial
from typing import Any, NoReturn, TypeVar

import numpy as np
import pandas as pd

from pdmcar._arguments import Selection
from pdmcar._calls.describing import incomplete_columns, indicator_matrix
from pdmcar._calls.grouping import run_by_partition
from pdmcar._errors import missing_extra
from pdmcar._hosts.accessor import Amputation
from pdmcar._hosts.lazy import LazyTable, PartReader
from pdmcar._hosts.pandas import DataFrameAccessor, FrameAccessor, sorted_keys
from pdmcar._options import Testing
from pdmcar._progress import SILENT, Progress
from pdmcar._read.options import Reading
from pdmcar._resolve.resolving import needs_rows
from pdmcar._table.part import Part, Plans
from pdmcar._table.raw import level_names
from pdmcar._table.source import Deal, Source
from pdmcar._types import Ints

try:
    import dask.dataframe as dd
    import pyarrow as pa
    from dask.dataframe.extensions import register_dataframe_accessor
except ImportError as error:
    raise missing_extra("dask[dataframe]", "dask") from error

from pdmcar._hosts.partitions import PartitionedSource, refuse

__all__ = ["DaskDataFrameAccessor"]

T = TypeVar("T")


class DaskDataFrameAccessor(FrameAccessor[dd.DataFrame]):
    """The ``.mcar`` of a Dask DataFrame, which ``import pdmcar.dask`` registers.

    Each partition is summed where it lies, and only the sums are merged. What needs all rows at
    once is refused by name: ``given``, ``time``, permutations and shifts, a function as
    ``transform``, and the methods that weight, add or remove values.

    Parameters
    ----------
    data : dask.dataframe.DataFrame
        The table. It is computed once for each pass, so persist one that is costly to make.

    Examples
    --------
    >>> import dask.dataframe as dd
    >>> import pdmcar.dask
    >>> ddf = dd.from_pandas(pdmcar.example_frame(), npartitions=2)
    >>> ddf.mcar.test().pvalue < 0.001
    True
    """

    def _source(self, reading: Reading) -> Source:
        return _Table(self._data).source(reading)

    def _rows(self, reading: Reading, purpose: str) -> NoReturn:
        refuse(purpose)

    def _to_test(self, testing: Testing, reading: Reading, by: Sequence[Any] = ()) -> Source:
        """The keys of `test_by` are the last columns."""
        if needs := needs_rows(testing, is_keyed=True):
            refuse(needs)
        frame = self._data
        names = testing.cluster if isinstance(testing.cluster, list) else [testing.cluster]
        if levels := [name for name in level_names(frame._meta) if name in names]:
            frame = frame.map_partitions(pd.DataFrame.reset_index, levels, clear_divisions=True)
        return _Table(frame, Progress(show=testing.progress)).to_test(testing, reading, by)

    def _test_by(self, by: Any, testing: Testing, reading: Reading) -> pd.DataFrame:
        keys = by if isinstance(by, list) else [by]
        if not all(pd.api.types.is_scalar(key) or isinstance(key, tuple) for key in keys):
            refuse("A key that is not the label of a column")
        table = run_by_partition(self._to_test(testing, reading, keys), keys, testing, sorted_keys)
        if table is None:  # the rows are few
            return _Table(self._data).gathered()._test_by(by, testing, reading)
        return table

    def _indicators(self, reading: Reading) -> dd.DataFrame:
        source = _Table(self._data).source(reading)
        observed = partial(_observed, source.reader, source.plans, incomplete_columns(source))
        lazy: dd.DataFrame = source.frame.map_partitions(
            observed, meta=observed(source.frame._meta)
        )
        return lazy

    def _with_absent_rows(self, time: Selection, cluster: Selection) -> NoReturn:
        refuse("add_absent_rows")

    def _amputed(self, amputation: Amputation, reading: Reading) -> NoReturn:
        refuse("ampute")


class _Partitions(PartitionedSource):
    """`frame` has the columns that `reader` takes."""

    def __init__(
        self, frame: Any, reader: PartReader, max_levels: int, gather: Callable[[], Source]
    ) -> None:
        # Dask's optimiser selects columns by label, so it cannot take duplicates.
        parts = [(part,) for part in frame.to_delayed(optimize_graph=frame.columns.is_unique)]
        super().__init__(reader.header, reader, parts, gather, max_levels)
        self.frame, self.reader = frame, reader

    def fold_buckets(
        self,
        deal: Deal,
        n_buckets: int,
        summarise: Callable[[Sequence[bytes]], T],
        merge: Callable[[T, T], T],
    ) -> T:
        """A partition becomes one row for each bucket, so Dask's shuffle moves a few long cells."""
        pieces = self.frame.map_partitions(
            partial(_deal, self.reader, deal), meta=_as_frame([]), enforce_metadata=False
        )
        # The shuffle holds several copies of what it sends, so it gets about a bucket at a time.
        pieces = pieces.repartition(npartitions=max(n_buckets, pieces.npartitions))
        # With divisions each bucket gets a partition of its own, which a hash would not give it.
        buckets = pieces.set_index("bucket", divisions=[*range(n_buckets + 1)])
        job = partial(_summarise_pieces, summarise)
        return self._folded(job, [(p,) for p in buckets.to_delayed()], merge)


class _Table(LazyTable[_Partitions]):
    def __init__(self, frame: dd.DataFrame, progress: Progress = SILENT) -> None:
        super().__init__(frame._meta, progress)
        self._frame = frame

    def parts(self, reader: PartReader, reading: Reading) -> _Partitions:
        frame: Any = self._frame
        if reader.loaded != list(range(self.meta.shape[1])):
            if self.meta.columns.is_unique:  # then Dask need not load the other columns
                frame = frame.iloc[:, reader.loaded]
            else:
                frame = frame.map_partitions(pd.DataFrame.take, reader.loaded, axis=1)
        return _Partitions(
            frame, reader, reading.max_levels, lambda: self.gathered()._source(reading)
        )

    def gathered(self) -> DataFrameAccessor:
        return DataFrameAccessor(self._frame.compute())


def _observed(
    reader: PartReader, plans: Plans, incomplete: Ints, partition: pd.DataFrame
) -> pd.DataFrame:
    raw = reader(partition)
    labels = pd.Index([column.label for column in raw.columns], name=partition.columns.name)
    matrix = indicator_matrix(Part(raw).encode(plans), incomplete)
    return pd.DataFrame(matrix, raw.index, labels[incomplete])


def _deal(reader: PartReader, deal: Deal, partition: pd.DataFrame) -> pd.DataFrame:
    return _as_frame(deal(Part(reader(partition))))


def _as_frame(pieces: Sequence[bytes]) -> pd.DataFrame:
    rows = pd.arrays.ArrowExtensionArray(pa.array(pieces, pa.large_binary()))
    return pd.DataFrame({"bucket": np.arange(len(pieces)), "rows": rows})


def _summarise_pieces(summarise: Callable[[Sequence[bytes]], T], bucket: pd.DataFrame) -> T:
    return summarise([cell.as_buffer() for cell in pa.array(bucket["rows"], pa.large_binary())])


register_dataframe_accessor("mcar")(DaskDataFrameAccessor)
