"""Importing this module registers ``.mcar`` on Polars DataFrames and LazyFrames."""

from __future__ import annotations

from collections.abc import Callable, Iterable
from dataclasses import replace
from functools import reduce
from itertools import chain
from typing import Any, TypeVar

import numpy as np
import pandas as pd

from pdmcar._arguments import Selection
from pdmcar._calls.describing import incomplete_columns, indicator_matrix
from pdmcar._calls.grouping import run_by_partition
from pdmcar._errors import missing_extra
from pdmcar._hosts import absent
from pdmcar._hosts.accessor import Accessor, Amputation
from pdmcar._hosts.lazy import LazyTable, PartReader
from pdmcar._hosts.pandas import DataFrameAccessor, run_groups, sorted_keys, with_missing_keys
from pdmcar._hosts.rows import Rows
from pdmcar._options import Testing
from pdmcar._progress import SILENT, Progress
from pdmcar._read.options import Reading
from pdmcar._resolve.resolving import needs_rows
from pdmcar._result.patterns import PatternTable
from pdmcar._table.part import Part
from pdmcar._table.raw import RawTable, positions
from pdmcar._table.source import MemorySource, Source
from pdmcar._types import Floats, Ints

try:
    import polars as pl
except ImportError as error:
    raise missing_extra("polars", "polars") from error

from pdmcar._hosts.arrow import frame_of_arrays
from pdmcar._read.arrow import array_of

__all__ = ["PolarsAccessor"]

T = TypeVar("T")
Frame = TypeVar("Frame", pl.DataFrame, pl.LazyFrame)

_BATCH_CELLS = 1 << 21  # 16 MB of floats
_GROUP, _KEY = "__mcar_group__", "__mcar_key__"  # names that no column has


class PolarsAccessor(Accessor[Frame, pl.DataFrame, pl.DataFrame, pl.DataFrame, pl.Series]):
    """The ``.mcar`` of a Polars DataFrame or LazyFrame, which ``import pdmcar.polars`` registers.

    Null and NaN are both missing. Tables come back as Polars frames, with their labels in
    ordinary columns. A LazyFrame is read in batches, and is collected only for the options and
    methods that need all rows at once.

    Parameters
    ----------
    data : polars.DataFrame or polars.LazyFrame
        The table. Labels that have an order, such as visits, need an ``Enum``.

    Examples
    --------
    >>> import polars as pl
    >>> import pdmcar.polars
    >>> df = pl.from_pandas(pdmcar.example_frame())
    >>> df.mcar.impact()["variable"][0]
    'age'
    """

    def _source(self, reading: Reading) -> Source:
        if isinstance(self._data, pl.LazyFrame):
            return _Table(self._data).source(reading)
        return _on_pandas(self._data)._source(reading)

    def _rows(self, reading: Reading, purpose: str) -> Rows:
        rows = _on_pandas(self._data)._rows(reading, purpose)

        def per_row(values: Floats, name: str) -> pl.Series:
            return pl.Series(name, rows.per_row(values, name).to_numpy())

        return replace(rows, per_row=per_row)

    def _to_test(self, testing: Testing, reading: Reading) -> Source:
        if isinstance(self._data, pl.LazyFrame) and not needs_rows(testing, is_keyed=True):
            source = _Table(self._data, Progress(show=testing.progress)).to_test(testing, reading)
        else:
            source = _on_pandas(self._data)._to_test(testing, reading)
        if any("\r" in name for name in self._data.collect_schema()):
            source.hint = (
                "The columns' names hold carriage returns. If those are the file's line ends, "
                r"read it with eol_char='\r'."
            )
        return source

    def _test_by(self, by: Any, testing: Testing, reading: Reading) -> pl.DataFrame:
        keys = _as_keys(by)
        # Other keys are evaluated once, in memory, as a sum or a sample may differ between runs.
        are_columns = all(isinstance(key, str) or _selects(key) for key in keys)
        streams = are_columns and not needs_rows(testing, is_keyed=True)
        if streams and isinstance(self._data, pl.LazyFrame):
            table = _test_in_batches(self._data, keys, testing, reading)
            if table is not None:
                return table
        frame = _collected(self._data)
        host = _on_pandas(frame)
        tidy = host._tidied(reading)
        if tidy.kept is not None:
            keys = [key[tidy.kept] if _is_series(key, len(frame)) else key for key in keys]
            frame = _to_polars(tidy.frame)
        groups = _Groups(frame, keys, reading)
        group = groups.frame.select(_GROUP).collect().to_series().to_numpy().astype(np.intp)
        source, index = host._to_test(testing, reading), pd.RangeIndex(len(groups.keys))
        return _to_polars(run_groups(source, group, index, groups.named, testing), groups.keys)

    def _indicators(self, reading: Reading) -> Frame:
        if isinstance(self._data, pl.DataFrame):
            return _to_polars(_on_pandas(self._data)._indicators(reading))
        source = _Table(self._data).source(reading)
        incomplete = incomplete_columns(source)
        schema = {str(source.labels[j]): pl.Int8 for j in incomplete}

        def observed(batch: pl.DataFrame) -> pl.DataFrame:
            matrix = indicator_matrix(source.part(batch).encode(source.plans), incomplete)
            return pl.DataFrame(dict(zip(schema, matrix.T, strict=True)), schema=schema)

        return source.frame.map_batches(
            observed,
            schema=schema,
            streamable=True,
            predicate_pushdown=False,
            projection_pushdown=False,
            slice_pushdown=source.reader.strays is None,
        )

    def _with_absent_rows(self, time: Selection, cluster: Selection) -> Frame:
        frame = _collected(self._data)
        return self._like_input(absent.on_polars(frame, _to_pandas(frame), time, cluster))

    def _amputed(self, amputation: Amputation, reading: Reading) -> Frame:
        frame = _collected(self._data)
        masks = amputation(RawTable.of_frame(_to_pandas(frame), reading))
        columns = (_masked(frame.to_series(j), mask) for j, mask in masks.items())
        return self._like_input(frame.with_columns(columns))

    def _like_input(self, frame: pl.DataFrame) -> Frame:
        return frame.lazy() if isinstance(self._data, pl.LazyFrame) else frame

    def _as_table(self, table: pd.DataFrame) -> pl.DataFrame:
        return _to_polars(
            table, pl.Series("variable", list(map(str, table.index)), pl.String).to_frame()
        )

    def _as_matrix(self, matrix: pd.DataFrame, name: str) -> pl.DataFrame:
        return self._as_table(matrix)

    def _as_counts(self, patterns: PatternTable) -> pl.DataFrame:
        observed = pd.DataFrame((~patterns.holes).astype(np.int8), columns=patterns.labels)
        return _to_polars(pd.DataFrame({"count": patterns.counts}), _to_polars(observed))


class _Batches(Source):
    """A LazyFrame, which is run once for each pass. `frame` has the columns that `reader` takes."""

    def __init__(self, whole: pl.LazyFrame, reader: PartReader, reading: Reading) -> None:
        super().__init__(reader.header, reading.max_levels)
        self.frame, self.reader = whole.select(pl.nth(reader.loaded)), reader
        self._whole, self._reading = whole, reading

    def part(self, batch: pl.DataFrame) -> Part:
        return Part(self.reader(_to_pandas(batch)))

    def fold(self, summarise: Callable[[Part], T], merge: Callable[[T, T], T]) -> T:
        size = max(_BATCH_CELLS // max(len(self.reader.loaded), 1), 1024)
        batches = iter(self.progress.track(self.frame.collect_batches(chunk_size=size), "Batches"))
        first = next(batches, pl.DataFrame(schema=self.frame.collect_schema()))
        return reduce(merge, map(summarise, map(self.part, chain([first], batches))))

    def in_memory(self, purpose: str) -> MemorySource:
        source = _on_pandas(self._whole)._source(self._reading)
        source.progress, source.hint = self.progress, self.hint
        return source


class _Table(LazyTable[_Batches]):
    def __init__(self, frame: pl.LazyFrame, progress: Progress = SILENT) -> None:
        super().__init__(_to_pandas(pl.DataFrame(schema=frame.collect_schema())), progress)
        self._frame = frame

    def parts(self, reader: PartReader, reading: Reading) -> _Batches:
        return _Batches(self._frame, reader, reading)

    def gathered(self) -> DataFrameAccessor:
        return _on_pandas(self._frame)


class _Groups:
    """The groups that ``group_by`` makes.

    `keys` has a row for each group, in order, and `frame` is the data with each row's group.
    `named` are the columns that are keys themselves.
    """

    def __init__(self, data: pl.DataFrame | pl.LazyFrame, by: list[Any], reading: Reading) -> None:
        names = [key for key in by if isinstance(key, str) and not _is_pattern(key)]
        positions(data.collect_schema().names(), names, "by")
        self.named = [name for key in by for name in _key_columns(data.lazy(), key)]
        # A struct takes the expressions of `group_by`: several columns at once, or one value.
        keyed = data.with_columns(pl.struct(by).alias(_KEY)).lazy()
        distinct = keyed.group_by(_KEY).len(_GROUP).collect()
        values = distinct.select(_KEY).unnest(_KEY)
        values = self._with_nulls(values, distinct[_GROUP].to_numpy(), reading)
        self.keys = values.unique().sort(pl.all(), nulls_last=True)
        in_order: dict[str, Any] = {"nulls_equal": True, "maintain_order": "left"}
        places = values.join(self.keys.with_row_index(_GROUP), values.columns, **in_order)
        groups = distinct.with_columns(places[_GROUP]).lazy()
        self.frame = keyed.join(groups, _KEY, "left", **in_order).drop(_KEY)

    def _with_nulls(self, keys: pl.DataFrame, n_rows: Ints, reading: Reading) -> pl.DataFrame:
        """NaN is missing in any key, and in a column so are blanks and declared values."""
        keys = keys.with_columns(pl.selectors.float().fill_nan(None))
        own = [name for name in keys.columns if name in self.named]
        if not own:
            return keys
        # How text is read depends on how common each value is, so the keys keep their shares
        # in a column of up to 100,000 rows.
        copies = np.ceil(n_rows * min(100_000 / max(n_rows.sum(), 1), 1.0)).astype(np.intp)
        column = _to_pandas(keys.select(own)).iloc[np.repeat(np.arange(len(keys)), copies)]
        missing = with_missing_keys(column, own, reading).isna().iloc[np.cumsum(copies) - 1]
        return keys.with_columns(_masked(keys[name], missing[name].to_numpy()) for name in own)


def _test_in_batches(
    frame: pl.LazyFrame, by: list[Any], testing: Testing, reading: Reading
) -> pl.DataFrame | None:
    """None if the rows must be collected: they are few, or have strays or few clusters."""
    progress = Progress(show=testing.progress)
    source = _Table(frame, progress).source(reading)
    if source.reader.strays:
        return None
    groups = _Groups(frame, by, reading)
    tested = [label for label in source.labels if label not in groups.named]
    reading = replace(reading, columns=tested, exclude=None)
    grouped = _Table(groups.frame, progress).to_test(testing, reading, [_GROUP])
    table = run_by_partition(grouped, [_GROUP], testing, sorted_keys)
    return None if table is None else _to_polars(table, groups.keys)


def _as_keys(by: Any) -> list[Any]:
    is_one = isinstance(by, str | bytes) or hasattr(by, "__array__") or not isinstance(by, Iterable)
    keys = [by] if is_one else list(by)
    if not keys:
        raise ValueError("test_by needs at least one key.")
    return [_as_series(key) if hasattr(key, "__array__") else key for key in keys]


def _as_series(key: Any) -> pl.Series:
    series = key if isinstance(key, pl.Series) else pl.Series(key)
    return series.alias(series.name or "group")


def _is_series(key: Any, length: int) -> bool:
    return isinstance(key, pl.Series) and len(key) == length


def _is_pattern(name: str) -> bool:
    return name == "*" or (name.startswith("^") and name.endswith("$"))


def _selects(key: Any) -> bool:
    return isinstance(key, pl.Expr) and key.meta.is_column_selection(allow_aliasing=True)


def _key_columns(frame: pl.LazyFrame, key: Any) -> list[str]:
    """A key that is derived from a column bears its name, but leaves it to be tested."""
    key = pl.col(key) if isinstance(key, str) else key
    if isinstance(key, pl.Series) and key.name in frame.collect_schema():
        return [key.name] if key.equals(frame.select(key.name).collect().to_series()) else []
    return frame.select(key.meta.undo_aliases()).collect_schema().names() if _selects(key) else []


def _masked(series: pl.Series, mask: Any) -> pl.Expr:
    return pl.when(pl.Series(~mask)).then(series).alias(series.name)


def _collected(frame: pl.DataFrame | pl.LazyFrame) -> pl.DataFrame:
    return frame.collect() if isinstance(frame, pl.LazyFrame) else frame


def _on_pandas(frame: pl.DataFrame | pl.LazyFrame) -> DataFrameAccessor:
    return DataFrameAccessor(_to_pandas(_collected(frame)))


def _to_pandas(frame: pl.DataFrame) -> pd.DataFrame:
    return frame_of_arrays(frame.columns, [_array(series) for series in frame])


def _array(series: pl.Series) -> Any:
    # Arrow has no type for Python's objects, or for integers of 128 bits.
    if series.dtype == pl.Object or str(series.dtype) in ("Int128", "UInt128"):
        return np.fromiter(series.to_list(), dtype=object, count=len(series))
    array = array_of(series.to_arrow())
    if isinstance(series.dtype, pl.Enum):
        return array.as_ordered()  # older versions of Polars do not tell Arrow
    if isinstance(series.dtype, pl.Categorical):
        # Its levels come in the order in which the process first met them, which means nothing.
        return array.reorder_categories(array.categories.sort_values(), ordered=False)
    return array


def _to_polars(table: pd.DataFrame, first: pl.DataFrame | None = None) -> pl.DataFrame:
    """The table after the columns of `first`. A name that is taken gets underscores."""
    named = {} if first is None else first.to_dict()
    for label, values in table.items():
        name = str(label)
        while name in named:
            name += "_"
        named[name] = pl.Series(pl.from_pandas(values))
    return pl.DataFrame(named)


pl.api.register_dataframe_namespace("mcar")(PolarsAccessor)
pl.api.register_lazyframe_namespace("mcar")(PolarsAccessor)
