"""Weights for dropout and skipped visits, in a table with a row for each visit of each person.

These are the weights of Robins, Rotnitzky and Zhao (1995), with each model fitted by tilting. A
person stays in the study for as long as a complete row is still to come. Each visit has two parts:

1. Of those who were seen at their previous visit, the ones who stay stand for all. Their factors
   carry on to all later visits.
2. Of those who stay, the ones with a complete row stand for all, at this visit alone.

Both balance what was known of a person before the visit, and what is known at it of everyone.
"""

from __future__ import annotations

from collections.abc import Collection, Hashable, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from pdmcar._column import Column
from pdmcar._numerics import Groups
from pdmcar._progress import Progress
from pdmcar._types import Bools, Floats, Ints
from pdmcar._weights.tilt import RIDGE
from pdmcar._weights.weighting import Weighting


@dataclass(frozen=True)
class Visits:
    """Each row's person, and the rank of its time among all times. No two rows share both."""

    people: Ints
    times: Ints

    @cached_property
    def order(self) -> Ints:
        """The rows by person, and then by time."""
        return np.lexsort((self.times, self.people))

    @cached_property
    def _first(self) -> Ints:
        """For each place in `order`, that of the same person's first row."""
        people, places = self.people[self.order], np.arange(len(self.people))
        return np.maximum.accumulate(np.where(np.diff(people, prepend=-1) != 0, places, 0))

    @cached_property
    def has_schedule(self) -> bool:
        """Whether people share their times, or else each has dates of their own."""
        return bool(self.times.max() < 2 * np.bincount(self.people).max())

    @cached_property
    def numbers(self) -> Ints:
        """Each row's visit, from 0 on: its time in the schedule, or its turn for that person."""
        if self.has_schedule:
            return self.times
        return self._by_row(np.arange(len(self.people)) - self._first)

    @cached_property
    def waves(self) -> list[Ints]:
        """The rows of each visit in turn. People who enter at it have no past, and stand apart."""
        has_past = self._by_row(np.arange(len(self.people)) - self._first) > 0
        return [rows for rows in Groups(2 * self.numbers + has_past).rows() if len(rows)]

    def last_before(self, where: Bools) -> Ints:
        """For each row, the same person's last earlier row among those `where`, or -1."""
        places = np.where(where[self.order], np.arange(len(where)), -1)
        last = np.r_[-1, np.maximum.accumulate(places)[:-1]]
        return self._by_row(np.where(last >= self._first, self.order[last], -1))

    def first_from(self, where: Bools) -> Ints:
        """For each row, the same person's first row from it on among those `where`, or -1."""
        n = len(where)
        places = np.where(where[self.order], np.arange(n), n)
        first = np.minimum.accumulate(places[::-1])[::-1]
        is_own = np.r_[self._first, -1][first] == self._first
        return self._by_row(np.where(is_own, self.order[first % n], -1))

    def earliest(self, where: Bools) -> Ints:
        """For each row, the same person's first row of all among those `where`, or -1."""
        return self.first_from(where)[self._by_row(self.order[self._first])]

    def latest(self, where: Bools) -> Ints:
        """For each row, the same person's last row of all among those `where`, or -1."""
        return Visits(self.people, -self.times).earliest(where)

    def mean(self, values: Floats, where: Bools) -> Floats:
        """For each row, the same person's mean over the rows `where`."""
        return np.asarray(Groups(self.people).mean(values, where=where)[self.people])

    def _by_row(self, in_order: Ints) -> Ints:
        values = np.empty_like(in_order)
        values[self.order] = in_order
        return values


class Part(NamedTuple):
    rows: Ints  # the place in the table of each of the weighting's sorted rows
    weighting: Weighting
    is_dropout: bool


@dataclass(frozen=True)
class PanelWeighting:
    """It has the members of a `Weighting`. Its complete rows come first, in the table's order."""

    columns: Mapping[int, Column]  # with the earlier values, after the table's own
    order: Ints
    n_complete: int
    weights: Floats
    visits: Visits
    by_visit: Sequence[Part]

    @classmethod
    def fit(
        cls,
        columns: Mapping[int, Column],
        missing: Mapping[int, Bools],
        start: Floats,
        visits: Visits,
        *,
        analysed: Collection[int],
        progress: Progress,
    ) -> PanelWeighting:
        """As `Weighting.fit`. A visit without any complete row gets no weight."""
        is_complete = np.ones(len(start), dtype=bool)
        for holes in missing.values():
            is_complete &= ~holes
        upcoming, previous = visits.first_from(is_complete), visits.last_before(start > 0)
        stays, was_seen = upcoming >= 0, (previous < 0) | is_complete[previous]
        columns, analysed = _with_history(columns, missing, analysed, visits)
        # What those who leave lack is their next value of the least complete column.
        own, next_value = max([*columns, *missing], default=0) + 1, {}
        for j in sorted(missing, key=lambda j: missing[j].sum()):
            if j in columns:
                next_value = {own: _at(columns[j], upcoming, f"next {columns[j].label}")}

        parts = list[Part]()
        # Few leave at any one visit, so the visits share the ridge of a single step.
        ridge = RIDGE / max(int(visits.numbers.max()), 1)
        factors, weights = np.ones(visits.people.max() + 1), np.zeros(len(start))

        def weighted(rows: Ints, lacking: Mapping[int, Bools], *, is_dropout: bool) -> Floats:
            """The weights that these rows have after one more part."""
            before = start[rows] * factors[visits.people[rows]]
            lacking = {j: holes[rows] for j, holes in lacking.items()}
            is_dropped = np.logical_or.reduce([np.zeros(len(rows), bool), *lacking.values()])
            if is_dropped.all() or not is_dropped.any():
                return np.where(is_dropped, 0.0, before)
            known = {**columns, **next_value} if is_dropout else columns
            taken = {j: x.take(rows) for j, x in known.items()}
            weighting = Weighting.fit(taken, lacking, before, analysed=analysed, ridge=ridge)
            parts.append(Part(rows[weighting.order], weighting, is_dropout))
            after = np.zeros(len(rows))
            after[weighting.order[: weighting.n_complete]] = weighting.weights
            return after

        leaves = {own: ~stays}
        for rows in progress.track(visits.waves, "Visits"):
            at_risk, staying = rows[was_seen[rows]], rows[stays[rows]]
            after = weighted(at_risk, leaves, is_dropout=True)
            factors[visits.people[at_risk]] = after / start[at_risk]
            weights[staying] = weighted(staying, missing, is_dropout=False)
        order = np.argsort(~is_complete, kind="stable")
        return cls(columns, order, int(is_complete.sum()), weights[is_complete], visits, parts)

    @property
    def parts(self) -> list[tuple[Ints, Weighting]]:
        return [(part.rows, part.weighting) for part in self.by_visit]

    def influence(self, fixed: Floats) -> tuple[Floats, Floats]:
        """As `Weighting.influence`. Only each person's sum of the rows' influences has a meaning.

        A factor for dropout multiplies the weights of all of a person's later rows, and so it acts
        on the sum of their influences. That is why the visits are undone from the last one back.
        """
        people, overfit = self.visits.people, np.zeros(len(fixed))
        influence = np.zeros((len(fixed), len(people)))
        influence[:, self.order[: self.n_complete]] = fixed
        later = np.zeros((len(fixed), people.max() + 1))  # each person's sum from a visit on
        parts = list(self.by_visit)
        for rows in reversed(self.visits.waves):
            later[:, people[rows]] += influence[:, rows]
            while parts and parts[-1].rows[0] in rows:
                part = parts.pop()
                kept = part.rows[: part.weighting.n_complete]
                before = later[:, people[kept]] if part.is_dropout else influence[:, kept]
                added, lost = part.weighting.influence(before)
                added[:, : len(kept)] -= before
                influence[:, part.rows] += added
                later[:, people[part.rows]] += added
                overfit += lost
        return influence[:, self.order], overfit


def _with_history(
    columns: Mapping[int, Column],
    missing: Mapping[int, Bools],
    analysed: Collection[int],
    visits: Visits,
) -> tuple[dict[int, Column], set[int]]:
    """The columns with their earlier values, and those of them that count as analysed.

    A column that never changes within a person is known at all of that person's visits. Any other
    gets its last observed value. One of the analysis also gets the one before that, and its first.
    """
    known, added, analysed = dict(columns), list[tuple[Column, bool]](), set(analysed)
    every = np.ones(len(visits.people), dtype=bool)
    for j, x in columns.items():
        seen = every if x.holes is None else ~x.holes
        first, last = visits.earliest(seen), visits.last_before(seen)
        repeated = np.flatnonzero(seen & (last >= 0))
        if len(repeated) and (x.values[repeated] == x.values[first[repeated]]).all():
            known[j] = x if j in missing else _at(x, first, x.label)
            if j in missing:
                added.append((_at(x, first, x.label), True))
            continue
        added.append((_at(x, last, f"previous {x.label}"), j in missing))
        if j in missing:
            second = np.where(last[last] >= 0, last[last], last)
            for rows, which in ((second, "second previous"), (first, "first")):
                added.append((_at(x, np.where(last >= 0, rows, -1), f"{which} {x.label}"), False))
    if any((holes == holes[visits.earliest(every)]).all() for holes in missing.values()):
        # A column that people lack at all their visits or none may follow their later values too.
        for j in sorted(analysed & columns.keys()):
            if (x := columns[j]).is_number and x.holes is None and known[j] is x:
                values = visits.mean(x.values, every)
                mean = Column.of_numbers(f"mean {x.label}", values, x.kind, x.origin, x.unit)
                final = _at(x, visits.latest(every), f"last {x.label}")
                added += [(mean, True), (final, False)]
    for j, (x, is_analysed) in enumerate(added, max([*columns, *missing], default=0) + 1):
        known[j] = x
        if is_analysed:
            analysed.add(j)
    return known, analysed


def _at(x: Column, rows: Ints, label: Hashable) -> Column:
    """The column's values in these rows, which are observed, and missing where a row is -1."""
    values = np.where(rows >= 0, x.values[rows], -1) if x.is_label else x.values[rows]
    return replace(x, label=label, name=label, values=values, holes=rows < 0, clock=None)
