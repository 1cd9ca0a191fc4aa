"""Importing this module registers `.mcar` on Polars DataFrames and LazyFrames."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import replace
from functools import reduce
from itertools import chain
from typing import Any, Generic, TypeVar, Unpack

import numpy as np
import pandas as pd

from pdmcar._amputation.ampute import AMPUTE, Amputing, new_holes
from pdmcar._arguments import Seed, Selection
from pdmcar._errors import missing_extra
from pdmcar._flow.grouping import run_by_partition
from pdmcar._flow.patterns import incomplete_columns, indicator_matrix, pattern_table
from pdmcar._flow.preparing import needs_rows
from pdmcar._hosts import absent
from pdmcar._hosts.accessor import Accessor
from pdmcar._hosts.estimates import PolarsEstimates
from pdmcar._hosts.keys import sorted_keys
from pdmcar._hosts.lazy import LazyTable, raw_part
from pdmcar._hosts.pandas import DataFrameAccessor
from pdmcar._options import TEST, Testing, Transform
from pdmcar._progress import SILENT, Progress
from pdmcar._reading.options import Reading, ReadKeywords
from pdmcar._table.part import Part
from pdmcar._table.raw import RawTable, chosen
from pdmcar._table.source import MemorySource, Source

try:
    import polars as pl
except ImportError as error:
    raise missing_extra("polars", "polars") from error

from pdmcar._hosts.arrow import frame_of_arrays
from pdmcar._hosts.polars_keys import GROUP, Keys, are_columns, as_keys
from pdmcar._table.arrow import array_of

__all__ = ["PolarsAccessor"]

T = TypeVar("T")
Frame = TypeVar("Frame", pl.DataFrame, pl.LazyFrame)

_BATCH_CELLS = 1 << 21
_LINE_ENDS = (
    "The columns' names hold carriage returns. If those are the file's line ends, read it with "
    r"eol_char='\r'."
)


class PolarsAccessor(Accessor[Frame, pl.DataFrame], PolarsEstimates, Generic[Frame]):
    """``df.mcar`` on Polars. Null and NaN are both missing. Tables come back as Polars frames."""

    def _source(self, reading: Reading) -> Source:
        if isinstance(self._data, pl.LazyFrame):
            return _Lazy(self._data).source(reading)
        return _on_pandas(self._data)._source(reading)

    def _cast(self, testing: Testing, reading: Reading) -> Source:
        if isinstance(self._data, pl.LazyFrame) and not needs_rows(testing, is_keyed=True):
            source = _Lazy(self._data, Progress(testing.progress)).cast(testing, reading)
        else:
            source = _on_pandas(self._data)._cast(testing, reading)
        if any("\r" in name for name in self._data.collect_schema()):
            source.hint = _LINE_ENDS
        return source

    def _with_rows(self) -> DataFrameAccessor:
        return _on_pandas(self._data)

    def indicators(self, **reading: Unpack[ReadKeywords]) -> Frame:
        """The incomplete columns as Int8: 1 where observed. A LazyFrame gives a LazyFrame."""
        if isinstance(self._data, pl.DataFrame):
            return _to_polars(_on_pandas(self._data).indicators(**reading))
        table = _Lazy(self._data)
        source = table.source(Reading.of(reading))
        if not isinstance(source, _Batches):
            return _to_polars(table.gathered().indicators(**reading)).lazy()
        incomplete = incomplete_columns(source)
        schema = {str(source.labels[j]): pl.Int8 for j in incomplete}

        def observed(batch: pl.DataFrame) -> pl.DataFrame:
            matrix = indicator_matrix(Part(source.raw(batch)).encode(source.plans), incomplete)
            return pl.DataFrame(dict(zip(schema, matrix.T, strict=True)), schema=schema)

        return source.frame.map_batches(
            observed,
            schema=schema,
            streamable=True,
            predicate_pushdown=False,
            projection_pushdown=False,
        )

    def covariances(
        self,
        kind: str = "covariance",
        *,
        transform: Transform = TEST.transform,
        given: Selection = TEST.given,
        **reading: Unpack[ReadKeywords],
    ) -> pl.DataFrame:
        """Each "variable" against each incomplete column's indicator, as in pandas."""
        testing = Testing(transform=transform, given=given)
        return _labelled(self._covariances(kind, testing, reading))

    def impact(self, subset: Selection = None, **reading: Unpack[ReadKeywords]) -> pl.DataFrame:
        """What dropping the rows that lack any of ``subset`` does to each "variable"'s mean."""
        return _labelled(self._impact(subset, reading))

    def patterns(self, **reading: Unpack[ReadKeywords]) -> pl.DataFrame:
        """Each pattern of indicators with its "count", most frequent first."""
        table = pattern_table(self._source(Reading.of(reading)))
        frame = pd.DataFrame((~table.holes).astype(np.int8), columns=table.labels)
        frame.insert(frame.shape[1], "count", table.counts, allow_duplicates=True)
        return _to_polars(frame)

    def _test_by(self, by: Any, testing: Testing, reading: Reading) -> pl.DataFrame:
        given = as_keys(by)
        streams = isinstance(self._data, pl.LazyFrame) and are_columns(given)
        source = None
        if streams and not needs_rows(testing, is_keyed=True):
            source = _Lazy(self._data.lazy(), Progress(testing.progress)).source(reading)
        if isinstance(source, _Batches):
            keys = Keys(self._data.lazy(), given, reading, _to_pandas)
            if (table := source.test_groups(keys, testing)) is not None:
                return _to_polars(table, keys.table)
        frame = self._data.lazy().collect()
        host = _on_pandas(frame)
        tidy = host._tidied(reading)
        if tidy.kept is not None:
            is_long = [isinstance(key, pl.Series) and len(key) == len(frame) for key in given]
            given = [
                key[tidy.kept] if long else key for key, long in zip(given, is_long, strict=True)
            ]
            frame = _to_polars(tidy.frame)
        keys = Keys(frame, given, reading, _to_pandas)
        group = keys.frame.select(GROUP).collect().to_series().to_numpy().astype(np.intp)
        index = pd.RangeIndex(len(keys.table))
        return _to_polars(host._test_groups(group, index, keys.named, testing, reading), keys.table)

    def add_absent_rows(self, time: Selection = None, cluster: Selection = None) -> Frame:
        """A row of nulls for each time that has none, as in pandas. It collects a LazyFrame."""
        frame = self._data.lazy().collect()
        frame = absent.on_polars(frame, _to_pandas(frame), time, cluster)
        return frame.lazy() if isinstance(self._data, pl.LazyFrame) else frame

    def ampute(
        self,
        mechanism: str = AMPUTE.mechanism,
        rate: float = AMPUTE.rate,
        *,
        columns: Selection = None,
        controls: Selection = None,
        x: float = AMPUTE.x,
        rho: float | None = AMPUTE.rho,
        rng: Seed = None,
    ) -> Frame:
        """A copy with values of ``columns`` made null, as in pandas. It collects a LazyFrame."""
        frame = self._data.lazy().collect()
        raw = RawTable.of_frame(_to_pandas(frame), Reading())
        holes = new_holes(raw, Amputing(mechanism, rate, x, rho), columns, controls, rng)
        frame = frame.with_columns(
            pl.when(pl.Series(~mask)).then(frame.to_series(j)).alias(frame.columns[j])
            for j, mask in holes.items()
        )
        return frame.lazy() if isinstance(self._data, pl.LazyFrame) else frame


class _Lazy(LazyTable):
    def __init__(self, frame: pl.LazyFrame, progress: Progress = SILENT) -> None:
        super().__init__(_to_pandas(pl.DataFrame(schema=frame.collect_schema())), progress)
        self.frame = frame

    def open(self, reading: Reading) -> _Batches:
        return _Batches(self, reading)

    def gathered(self) -> DataFrameAccessor:
        return _on_pandas(self.frame)

    def in_memory(self, purpose: str) -> DataFrameAccessor:
        return self.gathered()


class _Batches(Source):
    """A LazyFrame, run once for each pass. An option that needs all rows collects it."""

    def __init__(self, table: _Lazy, reading: Reading) -> None:
        super().__init__(RawTable.of_frame(table.meta, reading), reading.max_levels)
        self.frame = table.frame.select(pl.nth(chosen(table.meta.columns.tolist(), reading)))
        self._table, self._reading, self._columns = table, reading, self.header.columns

    def raw(self, batch: pl.DataFrame) -> RawTable:
        return raw_part(self._columns, _to_pandas(batch))

    def test_groups(self, keys: Keys, testing: Testing) -> pd.DataFrame | None:
        """None if the rows are few, or their clusters need them in memory."""
        tested = [label for label in self.labels if label not in keys.named]
        reading = replace(self._reading, columns=tested, exclude=None)
        source = _Lazy(keys.frame).cast(testing, reading, [GROUP])
        if isinstance(source, MemorySource):
            return None
        return run_by_partition(source, [GROUP], testing, sorted_keys)

    def fold(self, summarise: Callable[[Part], T], merge: Callable[[T, T], T]) -> T:
        size = max(_BATCH_CELLS // max(len(self._columns), 1), 1024)
        batches = iter(self.progress.track(self.frame.collect_batches(chunk_size=size), "Batches"))
        first = next(batches, None)
        if first is None:
            return summarise(Part(RawTable(self._columns, self.header.timeline)))
        parts = (Part(self.raw(batch)) for batch in chain([first], batches))
        return reduce(merge, map(summarise, parts))

    def in_memory(self, purpose: str) -> MemorySource:
        source = self._table.gathered()._source(self._reading)
        source.progress, source.hint = self.progress, self.hint
        return source


def _on_pandas(frame: pl.DataFrame | pl.LazyFrame) -> DataFrameAccessor:
    return DataFrameAccessor(
        _to_pandas(frame.collect() if isinstance(frame, pl.LazyFrame) else frame)
    )


def _to_pandas(frame: pl.DataFrame) -> pd.DataFrame:
    return frame_of_arrays(frame.columns, [_array(series) for series in frame])


def _array(series: pl.Series) -> Any:
    """Arrow has no type for Python's objects, or for integers of 128 bits."""
    if series.dtype == pl.Object or str(series.dtype) in ("Int128", "UInt128"):
        return np.fromiter(series.to_list(), dtype=object, count=len(series))
    array = array_of(series.to_arrow())
    # Older versions of Polars do not tell Arrow that an Enum is ordered.
    return array.as_ordered() if isinstance(series.dtype, pl.Enum) else array


def _labelled(table: pd.DataFrame) -> pl.DataFrame:
    """With the index as a first column."""
    return _to_polars(table, _to_polars(table.index.to_frame(index=False)))


def _to_polars(table: pd.DataFrame, first: pl.DataFrame | None = None) -> pl.DataFrame:
    """After the columns of `first`. A name that is taken gets underscores."""
    named = {} if first is None else first.to_dict()
    for label, values in table.items():
        name = str(label)
        while name in named:
            name += "_"
        named[name] = pl.Series(pl.from_pandas(values))
    return pl.DataFrame(named)


pl.api.register_dataframe_namespace("mcar")(PolarsAccessor)
pl.api.register_lazyframe_namespace("mcar")(PolarsAccessor)
