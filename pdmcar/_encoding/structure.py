"""Clusters and time that a table shows, though the call does not declare them."""

from __future__ import annotations

import re
from collections.abc import Hashable, Iterator
from typing import NamedTuple

import numpy as np
import pandas as pd

from pdmcar._encoding.ranks import quick_ranks
from pdmcar._encoding.raw import RawColumn, RawTable, column_array
from pdmcar._encoding.source import MemorySource
from pdmcar._encoding.table import Numbers, Table
from pdmcar._types import Floats, Ints

_LEAST_CLUSTERS = 8
_LEAST_TIMES = 21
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
    ranks: Floats


def shown_structure(source: MemorySource) -> Iterator[Clusters | Times]:
    raw = source.header
    read = zip(raw.columns, source.table.columns, strict=True)
    unread = ((column, None) for column in (*raw.others, *index_levels(raw.index)))
    for column, encoded in (*read, *unread):
        if encoded is None and (column.array.dtype.kind == "M" or _TIME.search(str(column.label))):
            encoded = MemorySource(RawTable([column], raw.timeline), 1).table.columns[0]
        x = encoded.features[0] if encoded and encoded.features else None
        if encoded and isinstance(x, Numbers) and _is_time(x):
            if len(pd.unique(x.values[:: len(x.values) // _PROBE | 1])) >= _LEAST_TIMES:
                holes = Table([encoded], raw.timeline).missing(0)
                if holes.mean() < 0.05:
                    yield Times(column.label, quick_ranks(x.values, holes))
        elif (codes := _repeated_keys(column)) is not None:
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


def _repeated_keys(column: RawColumn) -> Ints | None:
    """Text that repeats is a key. Whole numbers are if their name, order or counts say so."""
    array, is_named = column.array, bool(_ID.search(str(column.label)))
    if array.dtype.kind in "bmMc":
        return None
    try:
        if array.dtype.kind in "iuf":
            some = pd.Series(array[:_PROBE]).dropna().to_numpy(dtype=float)
            if len(some) < 2 or not (np.floor(some) == some).all():
                return None
            counts = np.unique(some, return_counts=True)[1]
            in_runs = np.count_nonzero(np.diff(some)) < 2 * len(counts) < 1.5 * len(some)
            evenly = len(array) <= _PROBE and counts.max() <= 2 * np.median(counts)
            if not (is_named or in_runs or evenly):
                return None
        codes, keys = pd.factorize(array)
    except (TypeError, NotImplementedError):  # lists and the like have no hash
        return None
    least = _LEAST_CLUSTERS if is_named else 2 * _LEAST_CLUSTERS
    return codes if least <= len(keys) <= np.count_nonzero(codes >= 0) / 1.5 else None
