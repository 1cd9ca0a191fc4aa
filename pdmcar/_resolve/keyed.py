"""The columns that `cluster` names, in a table whose rows lie in partitions."""

from __future__ import annotations

from collections.abc import Callable, Hashable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property, partial
from typing import Any, NamedTuple, TypeVar

import numpy as np
import pandas as pd

from pdmcar._column import RawColumn
from pdmcar._errors import NotTestableError
from pdmcar._notes import kind_of
from pdmcar._read.dtypes import is_native
from pdmcar._resolve.roles import note_of_lost_rows
from pdmcar._table.part import Part, Plans
from pdmcar._table.raw import RawTable, positions
from pdmcar._table.source import Deal, MemorySource, Source
from pdmcar._table.table import Table, reject_infinity
from pdmcar._table.timeline import Timeline
from pdmcar._types import Array, Ints
from pdmcar._wording import columns

T = TypeVar("T")

# Counting so many clusters takes 16 kB, and spares a shuffle that few large ones would swamp.
_MOST_COUNTED = 1024


@dataclass(frozen=True)
class Keys(Timeline):
    """Rows in no order, each with the keys of its cluster."""

    arrays: Sequence[Any] = ()

    @staticmethod
    def of(table: Table) -> Keys:
        assert isinstance(table.timeline, Keys)
        return table.timeline

    def take(self, rows: Ints) -> Keys:
        return Keys(len(rows), timed=False, arrays=[array[rows] for array in self.arrays])

    def hashes(self) -> Array:
        """64 bits for each row, which are the same for its cluster in every partition."""
        hashes = np.zeros(self.size, dtype=np.uint64)
        for array in self.arrays:
            hashes = pd.util.hash_array(hashes + _bits(array))
        return hashes

    def sizes(self) -> pd.Series[int] | None:
        """The rows of each cluster by its hash, or None if the clusters are many."""
        spaced = self.take(np.arange(0, self.size, self.size // (4 * _MOST_COUNTED) + 1))
        if len(pd.unique(spaced.hashes())) > _MOST_COUNTED:
            return None
        return _if_few(pd.Series(self.hashes()).value_counts(sort=False))


def merge_sizes(a: pd.Series[int] | None, b: pd.Series[int] | None) -> pd.Series[int] | None:
    return None if a is None or b is None else _if_few(pd.concat([a, b]).groupby(level=0).sum())


def _if_few(sizes: pd.Series[int]) -> pd.Series[int] | None:
    return sizes if len(sizes) <= _MOST_COUNTED else None


class _Lost(NamedTuple):
    """The rows that lack a key."""

    n_rows: int  # with or without one
    lost: int
    labels: frozenset[Hashable]

    def merge(self, other: _Lost) -> _Lost:
        return _Lost(self.n_rows + other.n_rows, self.lost + other.lost, self.labels | other.labels)


def keyed(
    read: Callable[[Sequence[Any]], Source],
    labels: Sequence[Hashable],
    cluster: Any,
    by: Sequence[Any],
    load: Callable[[], Source],
) -> Source:
    """A source of the tested columns and then those of `by`, whose rows know their clusters.

    `read` gives the tested columns followed by the named ones, out of a frame with these `labels`.
    `load` gives the table in memory, with its roles.
    """
    try:
        names, error = [labels[j] for j in positions(labels, cluster, "cluster")], None
    except KeyError as unknown:  # unless the header stands under a title
        names, error = cluster if isinstance(cluster, list) else [cluster], unknown
    apart = [name for name in names if name not in by]
    try:
        whole = read([*apart, *by])
    except KeyError as unknown:
        raise error or unknown from None
    kept = [j for j, label in enumerate(whole.labels) if label not in apart]
    return KeyedSource(whole, kept, positions(whole.labels, names, "cluster"), load)


class KeyedSource(Source):
    """The `kept` columns of `whole`, in the rows that have all the `keys`. Both are positions.

    The timeline of each part is its `Keys`.
    """

    def __init__(
        self,
        whole: Source,
        kept: Sequence[int],
        keys: Sequence[int],
        load: Callable[[], Source],
    ) -> None:
        named = [whole.header.columns[j] for j in keys]
        header = replace(whole.header, columns=[whole.header.columns[j] for j in kept])
        super().__init__(header, whole.max_levels)
        self.progress, self.may_load = whole.progress, whole.may_load
        self.keys = tuple(column.label for column in named)
        self._whole, self._kept, self._keys, self._load = whole, kept, keys, load
        self.lost_rows = False

    @cached_property
    def plans(self) -> Plans:
        plans = self._whole.plans
        return {k: plans[j] for k, j in enumerate(self._kept) if j in plans}

    def fold(self, summarise: Callable[[Part], T], merge: Callable[[T, T], T]) -> T:
        self._whole.progress = self.progress
        job = partial(_summarise, self._keyed, summarise)
        found: tuple[T, _Lost] = self._whole.fold(job, partial(_merge, merge))
        summary, lost = found
        self._note(lost)
        return summary

    def fold_buckets(
        self,
        deal: Deal,
        n_buckets: int,
        summarise: Callable[[Sequence[bytes]], T],
        merge: Callable[[T, T], T],
    ) -> T:
        return self._whole.fold_buckets(
            partial(_deal, self._keyed, deal), n_buckets, summarise, merge
        )

    def in_memory(self, purpose: str) -> MemorySource:
        return self.gathered() if self.may_load else self._whole.in_memory(purpose)

    def gathered(self) -> MemorySource:
        source = self._load().in_memory("Gathering")
        source.progress, source.hint = self.progress, self.hint
        return source

    @cached_property
    def _keyed(self) -> Callable[[Part], tuple[Part, _Lost]]:
        plans = self._whole.plans
        of_keys = {k: plans[j] for k, j in enumerate(self._keys) if j in plans}
        told = [note for plan in of_keys.values() for note in plan.notes]
        self.add_notes(
            [*self._whole._notes, *(note for note in told if not kind_of(note).about_values)]
        )
        return partial(_keyed, self._kept, self._keys, of_keys)

    def _note(self, found: _Lost) -> None:
        labels = [label for label in self.keys if label in found.labels]
        if found.lost == found.n_rows > 0:
            raise NotTestableError(f"Every row lacks a value in {columns(labels)}.")
        if found.lost and not self.lost_rows:
            self.lost_rows = True
            roles = dict.fromkeys(labels, "cluster")
            self.add_notes([note_of_lost_rows(roles, found.lost, found.n_rows)])


def _keyed(
    kept: Sequence[int], keys: Sequence[int], plans: Plans, part: Part
) -> tuple[Part, _Lost]:
    raw = part.raw
    named: list[RawColumn] = [raw.columns[j] for j in keys]
    read = Part(RawTable(named, raw.timeline)).encode(plans)
    reject_infinity(read)
    holes = read.holes()
    lacking = holes.any(axis=0)
    # A column of text may hold numbers in some partitions.
    arrays = [
        c.array.astype(object) if k in plans and is_native(c.array) else c.array
        for k, c in enumerate(named)
    ]
    timeline = Keys(raw.n_rows, timed=False, arrays=arrays)
    keyed = RawTable([raw.columns[j] for j in kept], timeline)
    if lacking.any():
        keyed = keyed.take(np.flatnonzero(~lacking))
    labels = frozenset(c.label for c, rows in zip(named, holes, strict=True) if rows.any())
    return Part(keyed), _Lost(raw.n_rows, raw.n_rows - keyed.n_rows, labels)


def _summarise(
    keyed: Callable[[Part], tuple[Part, _Lost]], summarise: Callable[[Part], T], part: Part
) -> tuple[T, _Lost]:
    part, lost = keyed(part)
    return summarise(part), lost


def _merge(merge: Callable[[T, T], T], a: tuple[T, _Lost], b: tuple[T, _Lost]) -> tuple[T, _Lost]:
    return merge(a[0], b[0]), a[1].merge(b[1])


def _deal(keyed: Callable[[Part], tuple[Part, _Lost]], deal: Deal, part: Part) -> Sequence[bytes]:
    return deal(keyed(part)[0])


def _bits(array: Any) -> Array:
    """Of one key, whose dtype may differ between partitions: 7 is 7.0, and "a" is " a"."""
    kind = array.dtype.kind
    if kind in "iub":
        return np.asarray(array).astype(np.uint64)
    if kind == "f":
        values = np.asarray(array, dtype=float)
        is_whole = (values == np.trunc(values)) & (np.abs(values) < 2.0**63)
        whole = np.where(is_whole, values, 0).astype(np.int64)
        return np.where(is_whole, whole, values.view(np.int64)).view(np.uint64)
    codes, keys = pd.factorize(pd.Series(array, dtype=array.dtype))
    names = np.array(list(map(_name, keys.tolist())), dtype=object)
    bits: Array = pd.util.hash_array(names, categorize=False)[codes]
    return bits


def _name(key: object) -> str:
    return str(int(key) if isinstance(key, float) and key.is_integer() else key).strip()
