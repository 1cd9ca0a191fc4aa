"""Transforms of the values that let covariances see other kinds of dependence."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import replace

import numpy as np
import pandas as pd

from pdmcar._column import Column
from pdmcar._table.ranks import Ranking, exact_ranks, quick_ranks
from pdmcar._table.raw import RawTable
from pdmcar._table.table import Table
from pdmcar._types import Bools, Floats
from pdmcar._wording import count

_QUARTILES = ("Q1", "Q2", "Q3", "Q4")


def ranked(table: Table, whole: Ranking | None = None) -> Table:
    """Each number as its percentile among its column's observed values.

    Here and below, `whole` ranks the table that this one is a partition of.
    """

    def percentiles(x: Column, holes: Bools, u: int) -> list[Column]:
        return [Column.of_numbers(x.name, _percentiles(x, holes, u, whole), "rank")]

    return _map_numbers(table, percentiles)


def with_ranks(table: Table, chosen: Bools, whole: Ranking | None = None) -> Table:
    """The table with quick ranks for the chosen variables, under their own names."""

    def rank(x: Column, holes: Bools, u: int) -> list[Column]:
        if not chosen[u]:
            return [x]
        ranks = whole.quick_ranks(x, holes, u) if whole else quick_ranks(x.values, holes)
        return [Column.of_numbers(x.name, ranks, x.kind)]

    return _map_numbers(table, rank)


def binned(table: Table, whole: Ranking | None = None) -> Table:
    """Each number as its quartile. Ties stay together, so a column may have fewer than four."""

    def quartiles(x: Column, holes: Bools, u: int) -> list[Column]:
        quartile = np.minimum(_percentiles(x, holes, u, whole) // 25, len(_QUARTILES) - 1)
        codes = np.where(holes, -1, quartile).astype(np.int8)
        return [Column.of_labels(x.name, codes, _QUARTILES, "quartile")]

    return _map_numbers(table, quartiles)


def with_squares(table: Table, means: Floats) -> Table:
    """Each number and its squared distance from its mean; `means` is by variable."""

    def both(x: Column, holes: Bools, u: int) -> list[Column]:
        centred = np.subtract(
            np.where(holes, 0, x.values), (means[u] - x.origin) / x.unit, dtype=np.float64
        )
        centred[holes] = 0.0
        return [x, Column.of_numbers(x.name, centred**2, "square", unit=x.unit**2)]

    return _map_numbers(table, both)


def to_frame(table: Table, raw: RawTable) -> pd.DataFrame:
    """A fresh frame of the table as it was read, for a user's function."""
    series = []
    for j, (column, (_, original, _)) in enumerate(zip(table.columns, raw.columns, strict=True)):
        if column.is_number and column.kind == "number":
            original = column.origin + np.where(table.missing(j), 0, column.values).astype(float)
        series.append(pd.Series(original, copy=True).mask(table.missing(j)))
    frame = pd.concat(series, axis=1).set_axis(pd.Index(table.layout.labels), axis=1)
    return frame if raw.index is None else frame.set_axis(raw.index)


def adopt(table: Table, new: Table) -> Table:
    """The table's holes under the features of a user's transform of it."""
    if new.n_rows != table.n_rows:
        raise ValueError(
            f"transform must keep every row, but it turned {table.n_rows:,} into {new.n_rows:,}."
        )
    holes = [table.missing(j) for j in range(len(table.columns))]
    features: list[list[Column]] = [[] for _ in holes]
    added, kept = [], set()
    for k, column in enumerate(new.columns):
        now = new.missing(k)
        namesakes = [j for j, label in enumerate(table.layout.labels) if label == column.label]
        same = [j for j in namesakes or range(len(holes)) if np.array_equal(holes[j], now)]
        if same:
            features[same[0]] += column.features
            kept.update(same)
        elif not namesakes and not now.any():
            added.append(column)
        elif namesakes:
            moved = count(int((holes[namesakes[0]] != now).sum()), "row")
            raise _moved(f"it changed those of column {column.label!r} in {moved}")
        else:
            raise _moved(
                f"its new column {column.label!r} is missing in rows unlike any in the data"
            )
    for j, column in enumerate(table.columns):
        if j not in kept and holes[j].any():
            raise _moved(f"it dropped the incomplete column {column.label!r}")
    columns = [
        Column(c.label, c.holes).with_features(features[j]) for j, c in enumerate(table.columns)
    ]
    return replace(table, columns=columns + added)


def _moved(how: str) -> ValueError:
    return ValueError(
        f"transform must leave the missing values where they are, but {how}. Check that it "
        f"fills nothing, and is defined for every observed value."
    )


def _map_numbers(table: Table, change: Callable[[Column, Bools, int], Sequence[Column]]) -> Table:
    """`change` gets each variable that is a number, its holes and its position."""
    changed: list[list[Column]] = [[] for _ in table.columns]
    for u, j, x in table.features():
        changed[j] += change(x, table.missing(j), u) if x.is_number else [x]
    return replace(table, columns=list(map(Column.with_features, table.columns, changed)))


def _percentiles(x: Column, holes: Bools, u: int, whole: Ranking | None) -> Floats:
    ranks = whole.ranks(x, holes, u) if whole else exact_ranks(x.values, holes)
    return (100 * ranks).round(11)
