"""The keys of `test_by`, as Polars' `group_by` takes them."""

from __future__ import annotations

from collections.abc import Callable, Iterable
from typing import Any

import numpy as np
import pandas as pd
import polars as pl

from pdmcar._hosts.keys import with_missing_keys
from pdmcar._reading.options import Reading
from pdmcar._table.raw import positions
from pdmcar._types import Ints

GROUP = "__mcar_group__"  # a name that no column has
_KEY = "__mcar_key__"
_MOST_READ = 100_000


class Keys:
    """`table` has each group's keys, in order. `named` are the columns that are keys themselves."""

    def __init__(
        self,
        data: pl.DataFrame | pl.LazyFrame,
        keys: list[Any],
        reading: Reading,
        to_pandas: Callable[[pl.DataFrame], pd.DataFrame],
    ) -> None:
        frame, labels = data.lazy(), data.collect_schema().names()
        plain = [key for key in keys if isinstance(key, str) and not _is_pattern(key)]
        positions(labels, plain, "by")
        self.named = [name for key in keys for name in _columns(frame, key)]
        # A struct takes the expressions of `group_by`: several columns at once, or one value.
        keyed = data.with_columns(pl.struct(keys).alias(_KEY)).lazy()
        distinct = keyed.group_by(_KEY).len(GROUP).collect()
        values = distinct.select(_KEY).unnest(_KEY)
        values = _with_nulls(values, distinct[GROUP].to_numpy(), self.named, reading, to_pandas)
        self.table = values.unique().sort(pl.all(), nulls_last=True)
        places = values.join(
            self.table.with_row_index(GROUP),
            values.columns,
            nulls_equal=True,
            maintain_order="left",
        )
        groups = distinct.with_columns(places[GROUP]).lazy()
        self.frame = keyed.join(groups, _KEY, "left", nulls_equal=True, maintain_order="left").drop(
            _KEY
        )


def as_keys(by: Any) -> list[Any]:
    is_one = isinstance(by, str | bytes | pl.Series | pd.Series) or hasattr(by, "__array__")
    keys = [by] if is_one or not isinstance(by, Iterable) else list(by)
    if not keys:
        raise ValueError("test_by needs at least one key.")
    return [_as_series(key) if hasattr(key, "__array__") else key for key in keys]


def are_columns(keys: list[Any]) -> bool:
    """Other keys are evaluated once, in memory, as a sum or a sample may differ between runs."""
    return all(isinstance(key, str) or _selects(key) for key in keys)


def _selects(key: Any) -> bool:
    return isinstance(key, pl.Expr) and key.meta.is_column_selection(allow_aliasing=True)


def _as_series(key: Any) -> pl.Series:
    series = key if isinstance(key, pl.Series) else pl.Series(key)
    return series.alias(series.name or "group")


def _is_pattern(name: str) -> bool:
    return name == "*" or (name.startswith("^") and name.endswith("$"))


def _columns(frame: pl.LazyFrame, key: Any) -> list[str]:
    """A key that is derived from a column bears its name, but leaves it to be tested."""
    key = pl.col(key) if isinstance(key, str) else key
    if isinstance(key, pl.Series):
        is_named = key.name in frame.collect_schema()
        return [key.name] * (is_named and key.equals(frame.select(key.name).collect().to_series()))
    if _selects(key):
        return frame.select(key.meta.undo_aliases()).collect_schema().names()
    return []


def _with_nulls(
    keys: pl.DataFrame,
    rows: Ints,
    named: list[str],
    reading: Reading,
    to_pandas: Callable[[pl.DataFrame], pd.DataFrame],
) -> pl.DataFrame:
    """NaN is missing in any key, and in a column so are blanks and declared values."""
    keys = keys.with_columns(pl.selectors.float().fill_nan(None))
    own = [name for name in keys.columns if name in named]
    if not own:
        return keys
    # How text is read depends on how common each value is, so the keys keep their shares.
    copies = np.ceil(rows * min(_MOST_READ / max(rows.sum(), 1), 1.0)).astype(np.intp)
    column = to_pandas(keys.select(own)).iloc[np.repeat(np.arange(len(keys)), copies)]
    missing = with_missing_keys(column, own, reading).isna().iloc[np.cumsum(copies) - 1]
    return keys.with_columns(
        pl.when(pl.Series(~missing[name].to_numpy())).then(keys[name]).alias(name) for name in own
    )
