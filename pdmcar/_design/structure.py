"""Clusters and time that a table shows, though the call does not declare them."""

from __future__ import annotations

import re
from collections.abc import Hashable, Iterator
from typing import NamedTuple

import numpy as np
import pandas as pd

from pdmcar._reading.columns import Column, Labels, Numbers, RawColumn
from pdmcar._table.ranks import quick_ranks
from pdmcar._table.raw import RawTable, column_array
from pdmcar._table.source import MemorySource
from pdmcar._table.table import Table
from pdmcar._types import Array, Bools, Floats, Ints, Rows

_LEAST_CLUSTERS = 8
_LEAST_TIMES, _MANY_TIMES = 21, 100
_PROBE = 5000
_ID = re.compile(
    r"(^|[^a-z])(id|nr|no|key|code)($|[^a-z])|id$|subj|patient|person|participant|student|child|"
    r"school|class|country|state|county|district|region|firm|site|station|cent(er|re)|hospital|"
    r"household|family|litter|cluster|group|plot|unit",
    re.IGNORECASE,
)
_TIME = re.compile(
    r"year|date|time|day|week|month|hour|quarter|period|visit|wave|^(t|yr)$", re.IGNORECASE
)


class Clusters(NamedTuple):
    label: Hashable
    codes: Ints  # -1 where the key is missing


class Times(NamedTuple):
    label: Hashable
    ranks: Floats  # -1 where the time is missing
    fine: tuple[Array, Bools] | None = None  # if they are many: all rows' times, and where missing


def shown_structure(source: MemorySource, rows: Rows) -> Iterator[Clusters | Times]:
    """On some or all of the rows."""
    raw, table = source.header, source.table
    for j, column in enumerate(raw.columns):
        yield from _shown(column, table, j, rows)
    for column in (*raw.others, *index_levels(raw.index)):
        if column.array.dtype.kind == "M" or _TIME.search(str(column.label)):
            yield from _shown(
                column, MemorySource(RawTable([column], raw.timeline), 1).table, 0, rows
            )
        else:
            yield from _shown(column, Table([Column(column.label, None)], raw.timeline), 0, rows)


def _shown(column: RawColumn, table: Table, j: int, rows: Rows) -> Iterator[Clusters | Times]:
    x = next(iter(table.columns[j].features), None)
    if isinstance(x, Numbers) and _is_time(x):
        holes, values = table.missing(j, rows), x.values[rows]
        n_times = len(pd.unique(values[:: len(values) // _PROBE | 1]))
        if holes.mean() < 0.05 and n_times >= _LEAST_TIMES:
            # Numbers that are not in order, such as "air_time", may well be durations.
            is_clock = x.kind == "date" or not np.any(values[1:] < values[:-1])
            fine = (x.values, table.missing(j)) if is_clock and n_times > _MANY_TIMES else None
            yield Times(column.label, np.where(holes, -1.0, quick_ranks(values, holes)), fine)
        return
    is_named = bool(_ID.search(str(column.label)))
    least = _LEAST_CLUSTERS if is_named else 2 * _LEAST_CLUSTERS
    if isinstance(x, Labels) and len(x.levels) < least:
        return
    if isinstance(x, Numbers) and not _may_be_keys(
        x.values, table.missing(j, slice(_PROBE)), is_named
    ):
        return
    if x is None and column.array.dtype.kind in "iuf":
        values = pd.Series(column.array[:_PROBE]).to_numpy(dtype=float, na_value=np.nan)
        if not _may_be_keys(values, np.isnan(values), is_named):
            return
    keys = column.array if x is None else x.codes if isinstance(x, Labels) else x.values
    try:
        codes, distinct = pd.factorize(keys[rows])
    except (TypeError, NotImplementedError):  # lists and the like have no hash
        return
    codes[table.missing(j, rows)] = -1
    # In a sample of the rows, few clusters show twice.
    repeats = 1.5 if isinstance(rows, slice) else 1.02
    if least <= len(distinct) <= np.count_nonzero(codes >= 0) / repeats:
        yield Clusters(column.label, codes)


def index_levels(index: pd.Index | None) -> list[RawColumn]:
    if index is None:
        return []
    named = [(k, name) for k, name in enumerate(index.names) if name is not None]
    return [
        RawColumn(name, column_array(pd.Series(index.get_level_values(k)))) for k, name in named
    ]


def _is_time(x: Numbers) -> bool:
    if x.kind == "date" or _TIME.search(str(x.name)):
        return True
    some = x.values[:: len(x.values) // 200 | 1]
    return bool(((some >= 1800) & (some <= 2100)).all() and (some % 1 == 0).all())


def _may_be_keys(values: Array, holes: Bools, is_named: bool) -> bool:
    """Whole numbers are keys if their name, their order or their counts say so."""
    some = values[:_PROBE][~holes]
    if len(some) < 2 or (some.dtype.kind == "f" and not (np.floor(some) == some).all()):
        return False
    if is_named:
        return True
    changes = np.count_nonzero(some[1:] != some[:-1])
    if len(values) > _PROBE and changes > 0.7 * len(some):
        return False
    counts = np.unique(some, return_counts=True)[1]
    evenly = len(values) <= _PROBE and counts.max() <= 2 * np.median(counts)
    return bool(evenly or changes < 2 * len(counts) < 1.5 * len(some))
