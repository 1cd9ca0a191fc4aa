"""Some of a table's rows, for the work whose cost must not grow with them.

Stretches of rows hold small clusters and short runs whole. A random sample shows the clusters that
are longer than a stretch, or whose rows lie apart. One pass over partitions takes both.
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

from pdmcar._read.dtypes import column_array
from pdmcar._table.part import Part
from pdmcar._table.raw import RawTable
from pdmcar._table.source import MemorySource, Source
from pdmcar._table.timeline import Timeline
from pdmcar._types import Ints

Key = tuple[Any, ...]
Members = Callable[[RawTable], Iterable[tuple[Key, Ints]]]  # the rows of each group in a part
_Pieces = dict[tuple[Key, bool], list[RawTable]]  # by group, and by whether they were drawn

# 16 MB of numbers of each kind, however many rows the table has.
_MOST_CELLS = 2_000_000
_STRETCH = 2000


class Excerpt(NamedTuple):
    source: MemorySource
    sampled: float = 1.0  # the chance that a row is here, given that another of its cluster is


class RandomRows(NamedTuple):
    """About `size` of `n_rows` rows, at random and in order. Those of partitions merge."""

    raw: RawTable
    n_rows: int
    size: int

    @classmethod
    def of(cls, raw: RawTable, size: int) -> RandomRows:
        raw = RawTable(raw.columns, Timeline(raw.n_rows, timed=False))
        return cls(raw.take(_drawn(raw.n_rows, size)), raw.n_rows, size)

    def merge(self, other: RandomRows) -> RandomRows:
        n, parts = self.n_rows + other.n_rows, []
        for raw, n_rows, size in (self, other):
            parts.append(raw.take(_drawn(raw.n_rows, math.ceil(size * n_rows / max(n, 1)))))
        return RandomRows(stacked(parts), n, self.size)


def excerpts(
    source: Source, n_rows: Mapping[Key, int], members: Members, n_keys: int = 0
) -> dict[Key, list[Excerpt]]:
    """Each group's stretches, and then its sample unless those have all its rows.

    They are read by the source's own plans, without its last `n_keys` columns, which make the
    groups. A whole table is one group, with the key ().
    """
    wide = source.with_others() if source.with_others else source
    # Among many groups each still gets a stretch, which is about the size of its sketches.
    each = max(_MOST_CELLS / len(wide.labels) / len(n_rows), _STRETCH)
    shares = {key: each / max(n, 1) for key, n in n_rows.items()}
    own, found = source.header.columns, dict[Key, list[Excerpt]]()
    for (key, is_drawn), parts in wide.fold(partial(_pieces, shares, members), _merge).items():
        raw = stacked(parts)
        pairs = zip(own[: len(own) - n_keys], raw.columns, strict=False)
        tested = [declared._replace(array=column.array) for declared, column in pairs]
        raw = replace(raw, columns=tested, others=raw.columns[len(own) :])
        sampled = raw.n_rows / n_rows[key] if is_drawn else 1.0
        found.setdefault(key, []).append(Excerpt(source.read_alike(raw), sampled))
    return found


def stacked(parts: Sequence[RawTable]) -> RawTable:
    """The rows of several parts that have the same columns, one part under the other."""
    parts = [part for part in parts if part.n_rows] or parts[:1]
    columns = []
    for j, column in enumerate(parts[0].columns):
        arrays = [part.columns[j].array for part in parts]
        joined = pd.concat([pd.Series(array, dtype=array.dtype) for array in arrays])
        columns.append(column._replace(array=column_array(joined)))
    indexes = [part.index for part in parts if part.index is not None]
    if not indexes:
        return RawTable(columns, Timeline(sum(part.n_rows for part in parts), timed=False))
    index = indexes[0].append(indexes[1:])
    return RawTable(columns, Timeline.of_index(index), index)


def _pieces(shares: Mapping[Key, float], members: Members, part: Part) -> _Pieces:
    raw = replace(part.raw, timeline=Timeline(part.raw.n_rows, timed=False))
    pieces: _Pieces = {}
    seed = _seed(raw)
    for key, rows in members(part.raw):
        n = len(rows)
        if wanted := min(math.ceil(shares[key] * n), n):
            pieces[key, False] = [raw.take(rows[_stretches(n, wanted)])]
            if shares[key] < 1:
                pieces[key, True] = [raw.take(rows[_drawn(n, wanted, seed)])]
    return pieces


def _drawn(n: int, wanted: int, seed: Sequence[int] = (0,)) -> Ints:
    return np.sort(np.random.default_rng(seed).choice(n, min(wanted, n), replace=False))


def _stretches(n: int, wanted: int) -> Ints:
    """The rows that are left out fall in equal gaps around the stretches."""
    count, taken = math.ceil(wanted / _STRETCH), np.arange(wanted)
    return taken + (2 * (taken * count // wanted) + 1) * (n - wanted) // (2 * count)


def _seed(raw: RawTable) -> list[int]:
    """It differs between parts, or those that list the same users would all give the same ones."""
    some = raw.take(np.arange(min(raw.n_rows, 32)))
    texts = (" ".join(map(str, column.array)) for column in some.columns[:32])
    return [zlib.crc32(text.encode()) for text in texts]


def _merge(a: _Pieces, b: _Pieces) -> _Pieces:
    return a | {key: a.get(key, []) + parts for key, parts in b.items()}
