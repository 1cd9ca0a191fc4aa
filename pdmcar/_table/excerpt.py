"""Some of a table's rows, for what must look at rows that lie in partitions.

Stretches of rows hold small clusters and short runs whole. A random sample shows the clusters that
are longer than a stretch, or whose rows lie apart. One pass takes both.
"""

from __future__ import annotations

import math
import zlib
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import replace
from functools import partial
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from pdmcar._table.part import Part
from pdmcar._table.raw import RawTable, column_array
from pdmcar._table.source import MemorySource, Source
from pdmcar._table.timeline import Timeline
from pdmcar._types import Ints

Key = tuple[Any, ...]
Members = Callable[[RawTable], Iterable[tuple[Key, Ints]]]  # the rows of each group in a part
Pieces = dict[tuple[Key, bool], list[RawTable]]  # by group, and by whether they were drawn

# 16 MB of numbers of each kind, however many rows the table has.
_MOST_CELLS = 2_000_000
_STRETCH = 2000


class Excerpt(NamedTuple):
    source: MemorySource
    sampled: float = 1.0  # the chance that a row is here, given that another of its cluster is


def _everyone(raw: RawTable) -> list[tuple[Key, Ints]]:
    return [((), np.arange(raw.n_rows))]


def excerpts(
    source: Source, n_rows: Mapping[Key, int], members: Members = _everyone
) -> dict[Key, list[Excerpt]]:
    """Each group's stretches, and then its sample unless those have all its rows.

    They are read by the source's own plans. A whole table is one group, with the key ().
    """
    wide = source.with_others() if source.with_others else source
    # Among many groups each still gets a stretch, which is about the size of its sketches.
    each = max(_MOST_CELLS / len(wide.labels) / len(n_rows), _STRETCH)
    shares = {key: each / max(n, 1) for key, n in n_rows.items()}
    pieces = wide.fold(partial(_pieces, shares, members), _merge)
    found: dict[Key, list[Excerpt]] = {}
    for (key, is_drawn), parts in pieces.items():
        rows = _joined(source, wide, parts)
        sampled = rows.header.n_rows / n_rows[key] if is_drawn else 1.0
        found.setdefault(key, []).append(Excerpt(rows, sampled))
    return found


def _pieces(shares: Mapping[Key, float], members: Members, part: Part) -> Pieces:
    raw = replace(part.raw, timeline=Timeline(part.raw.n_rows, timed=False))
    pieces: Pieces = {}
    rng = np.random.default_rng(_seed(raw))
    for key, rows in members(part.raw):
        n = len(rows)
        if wanted := min(math.ceil(shares[key] * n), n):
            pieces[key, False] = [raw.take(rows[_stretches(n, wanted)])]
            if shares[key] < 1:
                drawn = rng.choice(n, wanted, replace=False)
                pieces[key, True] = [raw.take(rows[np.sort(drawn)])]
    return pieces


def _stretches(n: int, wanted: int) -> Ints:
    """The rows that are left out fall in equal gaps around the stretches."""
    count, taken = math.ceil(wanted / _STRETCH), np.arange(wanted)
    return taken + (2 * (taken * count // wanted) + 1) * (n - wanted) // (2 * count)


def _seed(raw: RawTable) -> list[int]:
    """It differs between parts, or those that list the same users would all give the same ones."""
    some = raw.take(np.arange(min(raw.n_rows, 32)))
    return [zlib.crc32(str(list(column.array)).encode()) for column in some.columns[:32]]


def _merge(a: Pieces, b: Pieces) -> Pieces:
    return a | {key: a.get(key, []) + parts for key, parts in b.items()}


def _joined(source: Source, wide: Source, parts: Sequence[RawTable]) -> MemorySource:
    columns = []
    for j, column in enumerate(wide.header.columns):
        arrays = [part.columns[j].array for part in parts]
        joined = pd.concat([pd.Series(array, dtype=array.dtype) for array in arrays])
        columns.append(column._replace(array=column_array(joined)))
    indexes = [part.index for part in parts if part.index is not None]
    index = indexes[0].append(indexes[1:]) if indexes else None
    n = sum(part.n_rows for part in parts)
    timeline = Timeline(n, timed=False) if index is None else Timeline.of_index(index)
    own = source.header.columns
    tested = [a._replace(array=b.array) for a, b in zip(own, columns, strict=False)]
    memory = MemorySource(RawTable(tested, timeline, index, columns[len(own) :]), source.max_levels)
    memory.plans = source.plans
    return memory
