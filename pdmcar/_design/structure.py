"""The times and the panel that a table's values show, though the call does not declare them."""

from __future__ import annotations

import itertools
from collections.abc import Hashable, Iterator, Sequence
from functools import cached_property
from typing import NamedTuple

import numpy as np
import pandas as pd

from pdmcar._column import Column, RawColumn
from pdmcar._design.candidates import Candidate, candidates, scattered
from pdmcar._design.keys import COVERED, cluster_codes, may_be_key
from pdmcar._design.times import FINER, RANGES, combined, fits, plain
from pdmcar._table.source import MemorySource
from pdmcar._types import Array, Ints, Rows, n_true

# The rows in which structure is looked for; more of a very tall table.
LEAST_SAMPLED = 3000
# Fewer groups than this are levels of a label, to be passed as `given`.
_LEAST_GROUPS = 10
# Two columns identify the rows if they coincide in at most this share of the pairs of rows that
# independent columns would, and those are at least so many: by chance, that is under 1 in 20,000.
_DUPLICATED, _LEAST_COINCIDENCES = 0.05, 10
# Keys stand early in a table, so pairs are tried from the left, and only so many are tried or kept.
_MOST_TRIED, _MOST_FOUND = 200, 10
# A finer unit tells at least so many times as many moments apart.
_FINER = 1.3
# Two rows share a unit's value at most so many times as often as if all values were as common.
_UNEVEN = 2
# With several years or months, these are the least that the finer unit must reach.
_REACHED = {"quarter": 4, "month": 12, "week": 52, "day of year": 360, "day": 28}


class Clusters(NamedTuple):
    label: Hashable
    codes: Ints  # -1 where the key is missing


class Panel(NamedTuple):
    cluster: Candidate
    time: Candidate


class Structure:
    """It looks at a sample of the rows, so its cost hardly grows with them."""

    def __init__(self, source: MemorySource, given: Sequence[RawColumn] = ()) -> None:
        self.n_rows = source.header.n_rows
        self.columns = candidates(source, given)
        self.discrete = [column for column in self.columns if column.is_discrete]
        self._sampled: dict[Candidate, Candidate] = {}
        self._pairs: dict[Candidate | None, list[tuple[Candidate, Candidate]]] = {}

    @cached_property
    def _rows(self) -> Ints | slice:
        # Of a cluster's pairs of rows, (sample / n)² are drawn: this keeps some 50 in a panel.
        return scattered(self.n_rows, max(LEAST_SAMPLED, 10 * self.n_rows**0.5))

    def sampled(self, column: Candidate) -> Candidate:
        if column not in self._sampled:
            self._sampled[column] = column.at(self._rows)
        return self._sampled[column]

    @cached_property
    def dates(self) -> list[Candidate]:
        """The dates that are split over columns, and then the other columns of dates or years."""
        dated = [c for c in self.discrete if self.sampled(c).is_dated and self.is_covered(c)]
        split = self._split_time(dated)
        rest = [c for c in dated if not split or c.raw.label not in split.labels]
        return [split, *rest] if split else rest

    @cached_property
    def counters(self) -> list[Candidate]:
        """The whole numbers that count the rows, in any order and perhaps with gaps."""

        def counts(some: Candidate) -> bool:
            x = some.feature
            if not x.is_number or x.kind == "date" or some.holes.any():
                return False
            span = float(x.values.max()) - float(x.values.min())
            return span < 2 * self.n_rows and some.codes.max() + 1 == len(x.values)

        return [c for c in self.discrete if c not in self.dates and counts(self.sampled(c))]

    def panel(
        self, cluster: Candidate | None = None, time: Candidate | None = None
    ) -> Panel | None:
        """Two columns that identify the rows, of which one is in order. Either may be known."""
        known = cluster or time
        for a, b in self.identifying(known):
            if known:
                found = Panel(known, b) if cluster else Panel(b, known)
                if time or self.sampled(b).times:
                    return found
            elif ordered := [c for c in (a, b) if self.sampled(c).times]:
                visit = min(ordered, key=self._unlike_a_time)
                return Panel(b if visit is a else a, visit)
        return None

    def identifying(self, known: Candidate | None) -> list[tuple[Candidate, Candidate]]:
        """The first pairs of columns that identify the rows. `known` is the first of each."""
        if len(self.discrete) < (1 if known else 2):
            return []
        if known not in self._pairs:
            parts = [label for c in self.dates[:1] for label in c.labels]
            columns = [*self.dates[:1], *(c for c in self.discrete if c.raw.label not in parts)]
            columns = [c for c in columns if self.is_covered(c)]
            columns = [c for c in columns if not known or not set(c.labels) & set(known.labels)]
            found = self._identifying(columns, known)
            self._pairs[known] = list(itertools.islice(found, _MOST_FOUND))
        return self._pairs[known]

    def is_covered(self, column: Candidate) -> bool:
        """Whether it has a value in nearly every row, as a key or a time does."""
        holes = self.sampled(column).holes
        return n_true(~holes) >= max(COVERED * len(holes), 1)

    def _unlike_a_time(self, column: Candidate) -> tuple[bool, bool, int]:
        some = self.sampled(column)
        return not some.is_dated, not some.is_named_time, int(some.codes.max())

    def _identifying(
        self, columns: Sequence[Candidate], known: Candidate | None
    ) -> Iterator[tuple[Candidate, Candidate]]:
        """The pairs of columns that repeat on their own, but never together."""
        columns = [known, *columns] if known else columns
        codes = [self.sampled(column).codes for column in columns]
        if len(codes) < 2 or (n := len(codes[0])) < 3:
            return
        pairs = n * (n - 1) / 2
        chance = np.array([_coincidences(of[of >= 0]) for of in codes]) / pairs
        both = np.triu(np.outer(chance, chance) * np.outer(chance < 1, chance < 1), 1)
        # n × both is the share of all combinations that have a row, which cannot pass 1.
        possible = (both * pairs >= _LEAST_COINCIDENCES) & (both * self.n_rows < 1.5)
        places = np.argwhere(possible[:1] if known else possible)
        for a, b in places[np.argsort(places.sum(axis=1), kind="stable")[:_MOST_TRIED]].tolist():
            cells = (codes[a] * (codes[b].max() + 1) + codes[b])[(codes[a] >= 0) & (codes[b] >= 0)]
            if len(cells) - len(pd.unique(cells)) <= _DUPLICATED * both[a, b] * pairs:
                yield columns[a], columns[b]

    def _split_time(self, dated: Sequence[Candidate]) -> Candidate | None:
        """The longest chain of units from a date, a year or a month on, if it makes real dates."""
        chains = [
            chain
            for column in self.discrete
            for unit in (FINER[""] if column in dated else ("month",))
            if self._fits(column, unit)
            for chain in self._chains([column], unit)
            if len(chain) > 1
        ]
        for chain in sorted(chains, key=len, reverse=True)[:1]:
            parts = [c.times.numbers for c in chain if c.times and not c.holes.any()]
            if len(parts) == len(chain) and (times := combined(parts)).units:
                return Candidate.of_times(times)
        return None

    def _part(self, column: Candidate) -> Column | None:
        some = self.sampled(column)
        return some.times.numbers if some.times and not some.holes.any() else None

    def _fits(self, column: Candidate, unit: str) -> bool:
        return (part := self._part(column)) is not None and fits(part, unit)

    def _chains(self, chain: list[Candidate], unit: str) -> Iterator[list[Candidate]]:
        yield chain
        if unit == "month" and len(chain) == 1 and not _counts_on(self._values(chain[0]), None):
            return  # without a year, any rating from 1 to 12 could pass for a month
        for finer in FINER.get(unit, ()):
            fitting = (c for c in self.discrete if c not in chain and self._fits(c, finer))
            for column in itertools.islice((c for c in fitting if self._next(chain, c, finer)), 1):
                yield from self._chains([*chain, column], finer)

    def _values(self, column: Candidate) -> Array:
        part = self._part(column)
        assert part is not None
        return plain(part)

    def _next(self, chain: list[Candidate], column: Candidate, unit: str) -> bool:
        """A finer unit counts on while the others stand, or fills its range and is beside them."""
        values, coarser = self._values(column), np.array([self._values(c) for c in chain])
        stands = np.all(coarser[:, 1:] == coarser[:, :-1], axis=0)
        if values.max() < _REACHED.get(unit, 0) and not stands.all():
            return False
        # The hours of a day are about equally common, and counts such as nights of a stay are not.
        shares = np.unique(values, return_counts=True)[1] / len(values)
        if len(shares) * (shares @ shares) > _UNEVEN and unit != "clock":
            return False
        moments = cluster_codes([RawColumn(None, part) for part in coarser])
        finer = len(pd.unique(moments * len(values) + pd.factorize(values)[0]))
        if finer < _FINER * (moments.max() + 1):
            return False
        is_beside = abs(self.columns.index(column) - self.columns.index(chain[-1])) == 1
        least, most = RANGES.get(unit, (0, 0))
        is_full = unit == "clock" or (unit != "quarter" and np.ptp(values) >= most - least - 1)
        return _counts_on(values, stands) or bool(is_beside and is_full)


def shown_structure(source: MemorySource, rows: Rows) -> Iterator[Clusters]:
    """The columns that may be keys, on some or all of the rows."""
    is_incomplete = np.asarray(source.table.holes(rows).any(axis=0))
    for column in Structure(source).discrete:
        some = column.at(rows)
        if column.raw.label is not None and may_be_key(some, is_incomplete, _LEAST_GROUPS):
            yield Clusters(column.raw.label, some.codes)


def _counts_on(values: Array, where: Array | None) -> bool:
    """Whether values rise from row to row, but for the restarts of stacked series."""
    steps = np.diff(values) if where is None else np.diff(values)[where]
    return 4 * n_true(steps < 0) < n_true(steps > 0)


def _coincidences(codes: Ints) -> float:
    """The pairs of rows that have the same code."""
    sizes = np.bincount(codes)
    return float(sizes @ (sizes - 1)) / 2
