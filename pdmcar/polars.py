"""Importing this module registers `.mcar` on Polars DataFrames and LazyFrames."""

from __future__ import annotations

from collections.abc import Callable
from functools import reduce
from typing import Any, Generic, TypeVar, Unpack

import numpy as np
import pandas as pd

from pdmcar._amputation.ampute import AMPUTE, Amputing, new_holes
from pdmcar._arguments import Seed, Selection
from pdmcar._errors import missing_extra
from pdmcar._flow.grouping import run_by_partition
from pdmcar._flow.patterns import incomplete_columns, indicator_matrix, pattern_table
from pdmcar._hosts import absent
from pdmcar._hosts.accessor import Accessor
from pdmcar._hosts.estimates import PolarsEstimates
from pdmcar._hosts.keys import keys_last, sorted_keys
from pdmcar._hosts.pandas import DataFrameAccessor
from pdmcar._options import TEST, Testing, Transform
from pdmcar._reading.options import Reading, ReadKeywords
from pdmcar._table.part import Part
from pdmcar._table.raw import RawTable, chosen
from pdmcar._table.source import MemorySource, Source

try:
    import polars as pl
except ImportError as error:
    raise missing_extra("polars", "polars") from error

from pdmcar._hosts.arrow import frame_of_arrays
from pdmcar._table.arrow import array_of

__all__ = ["PolarsAccessor"]

T = TypeVar("T")
Frame = TypeVar("Frame", pl.DataFrame, pl.LazyFrame)

_BATCH_CELLS = 1 << 21


class PolarsAccessor(Accessor[Frame, pl.DataFrame], PolarsEstimates, Generic[Frame]):
    """``df.mcar`` on Polars. Null and NaN are both missing. Tables come back as Polars frames."""

    def _source(self, reading: Reading) -> Source:
        if isinstance(self._data, pl.LazyFrame):
            return _Batches(self._data, reading)
        return _on_pandas(self._data)._source(reading)

    def _cast(self, testing: Testing, reading: Reading) -> Source:
        if testing.roles:
            return _on_pandas(self._data)._cast(testing, reading)
        return self._source(reading)

    def _with_rows(self) -> DataFrameAccessor:
        return _on_pandas(self._data)

    def indicators(self, **reading: Unpack[ReadKeywords]) -> Frame:
        """The incomplete columns as Int8: 1 where observed. A LazyFrame gives a LazyFrame."""
        if isinstance(self._data, pl.DataFrame):
            return _to_polars(_on_pandas(self._data).indicators(**reading))
        source = _Batches(self._data, Reading.of(reading))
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
        return _to_polars(self._covariances(kind, testing, reading), labelled=True)

    def impact(self, subset: Selection = None, **reading: Unpack[ReadKeywords]) -> pl.DataFrame:
        """What dropping the rows that lack any of ``subset`` does to each "variable"'s mean."""
        return _to_polars(self._impact(subset, reading), labelled=True)

    def patterns(self, **reading: Unpack[ReadKeywords]) -> pl.DataFrame:
        """Each pattern of indicators with its "count", most frequent first."""
        table = pattern_table(self._source(Reading.of(reading)))
        frame = pd.DataFrame((~table.holes).astype(np.int8), columns=table.labels)
        frame.insert(frame.shape[1], "count", table.counts, allow_duplicates=True)
        return _to_polars(frame)

    def _test_by(self, by: Any, testing: Testing, reading: Reading) -> pl.DataFrame:
        keys, table = list(by) if isinstance(by, list | tuple) else [by], None
        if isinstance(self._data, pl.LazyFrame) and all(isinstance(key, str) for key in keys):
            source = _Batches(
                self._data, keys_last(self._data.collect_schema().names(), keys, reading)
            )
            table = None if testing.roles else run_by_partition(source, keys, testing, sorted_keys)
        if table is None:
            frame = self._data.lazy().collect()
            keys = [_key(frame, key) for key in keys]
            table = _on_pandas(frame)._test_by(keys, testing, reading)
        return _to_polars(table, labelled=True)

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


class _Batches(Source):
    """A LazyFrame, run once for each pass. An option that needs all rows collects it."""

    def __init__(self, frame: pl.LazyFrame, reading: Reading) -> None:
        schema = frame.collect_schema()
        super().__init__(
            RawTable.of_frame(_to_pandas(pl.DataFrame(schema=schema)), reading), reading.max_levels
        )
        names = schema.names()
        self.frame = frame.select(pl.nth(chosen(names, reading)))
        self._whole, self._reading, self._columns = frame, reading, self.header.columns

    def raw(self, batch: pl.DataFrame) -> RawTable:
        raw = RawTable.of_frame(_to_pandas(batch), Reading())
        pairs = zip(self._columns, raw.columns, strict=True)
        return RawTable([own._replace(array=new.array) for own, new in pairs], raw.timeline)

    def fold(self, summarise: Callable[[Part], T], merge: Callable[[T, T], T]) -> T:
        size = max(_BATCH_CELLS // max(len(self._columns), 1), 1024)
        batches = self.progress.track(self.frame.collect_batches(chunk_size=size), "Batches")
        summaries = (summarise(Part(self.raw(batch))) for batch in batches)
        first = next(summaries, None)
        if first is None:
            return summarise(Part(RawTable(self._columns, self.header.timeline)))
        return reduce(merge, summaries, first)

    def in_memory(self, purpose: str) -> MemorySource:
        source = _on_pandas(self._whole)._source(self._reading)
        source.progress = self.progress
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
    return array_of(series.to_arrow())


def _key(frame: pl.DataFrame, key: Any) -> Any:
    if isinstance(key, pl.Expr):
        key = frame.select(key).to_series()
    return pd.Series(_array(key), name=key.name or None) if isinstance(key, pl.Series) else key


def _to_polars(table: pd.DataFrame, labelled: bool = False) -> pl.DataFrame:
    """With the index as ordinary columns. A name that is taken gets underscores."""
    columns = [(name, values.array) for name, values in table.items()]
    if labelled:
        index = table.index
        levels = [
            (name or "group", index.get_level_values(k).array) for k, name in enumerate(index.names)
        ]
        columns = [*levels, *columns]
    named: dict[str, pl.Series] = {}
    for label, values in columns:
        name = str(label)
        while name in named:
            name += "_"
        named[name] = pl.Series(pl.from_pandas(pd.Series(values)))
    return pl.DataFrame(named)


pl.api.register_dataframe_namespace("mcar")(PolarsAccessor)
pl.api.register_lazyframe_namespace("mcar")(PolarsAccessor)
