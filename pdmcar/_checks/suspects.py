"""The ways in which a table's rows may belong together, and those that could widen a pair's score.

A grouping is suspected if its rows are alike in the missingness that the tested columns leave
unexplained, and if that widens the score. Fitting those columns first is what spares a table that
is merely sorted or grouped by a true cause.
"""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Literal, NamedTuple

import numpy as np
import pandas as pd

from pdmcar._checks.alike import alike_pvalue, design_effect
from pdmcar._numerics import Groups, best_split, chi2_tail, residualize
from pdmcar._table.profile import LEAST_VALUES, MOST_SEARCHED_COLUMNS, ColumnProfile, Profile
from pdmcar._table.ranks import distinct_values
from pdmcar._table.timeline import LEAST_STEPS
from pdmcar._types import Array, Bools, Floats, Ints, n_true

# A variance that is 10% too small turns a size of 5% into 6%.
_HARMLESS = 1.1


@dataclass(frozen=True, eq=False)
class Grouping:
    """One way in which the sampled rows of a profile may belong together."""

    kind: Literal["key", "identical rows", "time", "row order"]
    column: ColumnProfile | None
    scales: Sequence[Ints]  # each row's group; for an order, at each length of block
    level: float  # at which its rows count as alike
    order: Ints | None = None  # the rows from first to last
    is_series: bool = False  # whether that order is known to be time, at regular steps
    unit: ColumnProfile | None = None  # tells apart the series that it lays end to end
    may_measure: bool = False  # whether a key's values may be those of a measurement
    visits: ColumnProfile | None = None  # orders the rows of a key that are scattered over a panel

    @property
    def for_retest(self) -> Grouping:
        """The rows of a panel of many units are no single series, and its units are clusters."""
        is_many = self.unit and self.unit.label is not None and self.unit.n_values >= LEAST_VALUES
        return _by_key(self.unit, self.column) if self.unit and is_many else self


class Suspect(NamedTuple):
    grouping: Grouping
    design_effect: float
    n_groups: int


# The groupings


def keys(profile: Profile, missing: Bools) -> list[Grouping]:
    """The keys, and the identical rows. A tested label is a variable, and so is no key here."""
    columns, panel = list(profile.keys), profile.panel()
    if panel and panel.unit.n_values >= LEAST_VALUES and panel.unit not in columns:
        columns.append(panel.unit)
    columns = [c for c in columns if c.label is not None and not _is_tested_label(c)]
    found = []
    for column in columns:
        # A tested number may be a measurement, unless it makes a panel or groups of one size.
        is_designed = (panel and column is panel.unit) or not np.ptp(column.sizes)
        may_measure = _is_tested_number(column) and not is_designed
        # Twenty sites that triple a variance show at 5% only two times in three, and a false
        # suspicion of a plain key costs no more than a retest.
        level = (0.05 if may_measure else 0.2) / len(columns)
        visits = dict([panel, panel[::-1]]).get(column) if panel else None
        found.append(replace(_by_key(column, visits, level), may_measure=may_measure))
    if (twins := _identical_rows(profile, missing)) is not None:
        found.append(Grouping("identical rows", None, [twins], 0.05))
    return found


def orders(profile: Profile, places: Ints, *, is_timed: bool) -> list[Grouping]:
    """The `places` that the rows have, their dates, their numbers, and a few series' times."""
    units, found = {}, [replace(_in_order(places), is_series=is_timed)]
    if panel := profile.panel():
        if panel.unit.n_values >= LEAST_VALUES and panel.unit.stands_together:
            found = [replace(found[0], unit=panel.unit)]
        # Of two columns of numbers, the time need not be the one with fewer values.
        for unit, time in [panel] if panel.time.is_dated else [panel, panel[::-1]]:
            if unit.n_values < LEAST_STEPS or _is_tested_label(unit):
                units[time] = unit
    numbers = [column for column in profile.columns if column.is_id and not column.is_sorted]
    for time in dict.fromkeys([*profile.dates, *numbers, *units]):
        if time.label is not None and time.n_values >= LEAST_STEPS and time.times:
            found.append(_in_time(time, units.get(time), profile.n_rows))
    return found


def _by_key(column: ColumnProfile, visits: ColumnProfile | None, level: float = 0.0) -> Grouping:
    """A row that lacks the key is a group of its own."""
    if column.stands_together or not (visits and visits.ordered and visits.label is not None):
        visits = None
    is_alone = column.codes < 0
    codes = np.where(is_alone, column.n_values - 1 + np.cumsum(is_alone), column.codes)
    return Grouping("key", column, [codes], level, visits=visits)


def _in_order(places: Array) -> Grouping:
    """An order is judged as its blocks of 2, 4, 8 and more places, while ten blocks are left."""
    order = np.argsort(places, kind="stable")
    blocks = (places[order] - places.min()).astype(np.int64) // 2
    scales: list[Ints] = []
    while True:
        counted = np.zeros(len(order), dtype=np.intp)
        np.cumsum(blocks[1:] != blocks[:-1], out=counted[1:])
        if counted[-1] + 1 < LEAST_VALUES:
            break
        scales.append(np.empty_like(counted))
        scales[-1][order] = counted
        blocks >>= 1 if len(order) < 1000 else 2  # among many rows, every second length will do
    # Neighbouring lengths of block tell much the same, so they count as √(lengths) tests.
    return Grouping("row order", None, scales, 0.04 / math.sqrt(len(scales) or 1), order)


def _in_time(time: ColumnProfile, unit: ColumnProfile | None, n_rows: int) -> Grouping:
    """Blocks of time. If a `unit` tells a few series apart, they are also laid end to end."""
    assert time.times is not None
    times = time.times.numbers.values.astype(float)
    # A time's place is that of its row in a table whose times are evenly spread.
    low, middle, high = np.quantile(times, [0.1, 0.5, 0.9])
    places = np.full(len(time.missing), middle)
    places[~time.missing] = times
    places = ((places - low) / (high - low or 1.0) * 0.8 + 0.1).clip(-n_rows, n_rows) * n_rows
    found = _in_order(places)
    if unit:
        stacked = _in_order((places.clip(0, n_rows - 1) + n_rows * unit.codes) / unit.n_values)
        # Plain numbers may as well be people's, whose rows are alike across the "series".
        found = replace(stacked, scales=[*stacked.scales, *(found.scales if time.is_dated else ())])
    steps = np.diff(np.sort(times))
    has_one_row_each = unit is not None or n_true(steps) >= 0.9 * len(steps)
    is_regular = bool(steps.sum() < 2 * n_rows * steps[steps > 0].min())
    is_series = time.is_dated and has_one_row_each and is_regular
    return replace(found, kind="time", column=time, is_series=is_series, unit=unit)


def _identical_rows(profile: Profile, missing: Bools) -> Ints | None:
    """Codes for the rows that agree in all but their ids, if chance cannot explain their number.

    Rows that are `missing` a value have less to differ in, so only the others are counted.
    """
    # A copy may have got an id of its own, be that a number or text that is not tested.
    searched = profile.tested[:MOST_SEARCHED_COLUMNS]
    columns = [c for c in searched if c.column.has_values and not c.is_id]
    n, counted = len(missing), np.flatnonzero(~missing)
    codes, n_twins = np.zeros(n, dtype=np.intp), 0
    # Complete measurements come first, since one of them tells all rows apart.
    for column in sorted(columns, key=lambda c: (c.is_discrete, bool(c.missing.any()))):
        codes = pd.factorize(codes * (column.n_values + 1) + column.codes + 1)[0]
        n_twins = len(counted) - n_true(np.bincount(codes[counted]))
        if n_twins <= 0.02 * len(counted) * n / profile.n_rows:  # so few widen no score
            return None
    # Two rows would agree with this chance if the columns were independent.
    chance = math.prod((c.sizes @ c.sizes + n_true(c.missing) ** 2) / n**2 for c in columns)
    return codes if n_twins > 10 * n * n * chance else None


def labels_that_matter(profile: Profile, missing: Bools, level: float) -> list[ColumnProfile]:
    """The tested labels between whose levels the rate of `missing` differs, the clearest first.

    The test is Pearson's χ², among the sampled rows that have the label.
    """
    found = []
    for label in filter(_is_tested_label, profile.tested[:MOST_SEARCHED_COLUMNS]):
        lacking = np.bincount(label.codes[missing] + 1, minlength=label.n_values + 1)[1:]
        if 0 < (rate := lacking.sum() / max(label.sizes.sum(), 1)) < 1:
            pearson = ((lacking - rate * label.sizes) ** 2 / label.sizes).sum() / rate / (1 - rate)
            if chi2_tail(pearson, label.n_values - 1) < level:
                found.append((round(pearson - label.n_values, 6), label))
    return [label for _, label in sorted(found, key=lambda one: -one[0])]


def _is_tested_label(column: ColumnProfile) -> bool:
    return column.position is not None and column.column.is_label


def _is_tested_number(column: ColumnProfile) -> bool:
    return column.position is not None and column.column.is_number


# What they do to a pair


class Pair:
    """A variable's `values` and a column's `missing`, on the sampled rows that are `seen`.

    `share` is the chance that a row was sampled, given that another of its group was.
    """

    def __init__(
        self, profile: Profile, values: Array, seen: Bools, missing: Bools, share: float
    ) -> None:
        self._profile, self._all_missing, self._share = profile, missing, share
        self._is_seen, self._seen = seen, slice(None) if seen.all() else np.flatnonzero(seen)
        self._x = _Ranks(distinct_values(values[self._seen])[1])
        self._missing = missing[self._seen] - missing[self._seen].mean()

    def suspects(self, groupings: Sequence[Grouping], clusters: Ints | None) -> list[Suspect]:
        """Those of the groupings that widen the score, beyond what declared `clusters` do."""
        declared = None if clusters is None else Groups(clusters[self._seen])
        judged = (
            self._of_key(grouping, declared) if grouping.order is None else self._of_order(grouping)
            for grouping in groupings
        )
        return [suspect for suspect in judged if suspect]

    def _of_key(self, key: Grouping, clusters: Groups | None) -> Suspect | None:
        """Beside clusters, only the pairs of rows from different ones count."""
        codes = key.scales[0][self._seen]
        e, left = self._less_line
        if alike_pvalue(left, codes) >= key.level:
            return None
        if key.may_measure:
            # A measurement is a cause if the missingness follows a curve in it.
            own = _Ranks(codes)
            left = own.less_curve(left, own.step(left))
        units, allowed = codes, 1.0
        effect, n_groups = self._effect(e, codes, n_fitted=2)
        if clusters is not None:
            cells = clusters.crossed(codes)
            left, units = cells.sum(left), np.empty(cells.n_groups, dtype=np.intp)
            units[cells.codes] = codes
            allowed = self._effect(e, clusters.codes, n_fitted=2)[0]
            effect += allowed - self._effect(e, cells.codes, n_fitted=2)[0]
        is_suspect = effect > _HARMLESS * allowed and alike_pvalue(left, units) < key.level
        return Suspect(key, effect, n_groups) if is_suspect else None

    def _of_order(self, blocks: Grouping) -> Suspect | None:
        assert blocks.order is not None
        order = (np.cumsum(self._is_seen) - 1)[blocks.order[self._is_seen[blocks.order]]]
        step = self._x.step(self._missing)
        # In a series, a cut that is crossed so seldom may have met an outage by chance.
        if blocks.is_series and n_true(np.diff(step[order])) < 5:
            step = np.zeros_like(step)
        e = self._x.less_curve(self._missing, step)
        left, scales = self._less_labels(e), [codes[self._seen] for codes in blocks.scales]
        pvalues = [alike_pvalue(left, codes) for codes in scales]
        if min(pvalues, default=1.0) >= blocks.level:
            return None
        # At the other lengths of block, a design effect would be mostly noise.
        scales = [codes for codes, pvalue in zip(scales, pvalues, strict=True) if pvalue < 0.05]
        # Along an order that sorts a variable, any slow change is a dependence on it.
        changes = np.diff(self._x.ties.codes[order])
        if changes.min(initial=0) >= 0 or changes.max(initial=0) <= 0:
            left = self._x.stretches.crossed(step.astype(np.intp)).demean(self._missing)
        elif blocks.column is None and not blocks.is_series and (sorter := self._profile.sorter):
            left = _Ranks(sorter.codes[self._seen] + 1).stretches.demean(left)
        if not any(alike_pvalue(left, codes) < blocks.level for codes in scales):
            return None
        n_fitted = min(self._x.ties.n_groups, 5)
        effect, n_groups = max(self._effect(e, codes, n_fitted=n_fitted) for codes in scales)
        return Suspect(blocks, effect, n_groups) if effect > _HARMLESS else None

    def _effect(self, e: Floats, codes: Ints, *, n_fitted: int) -> tuple[float, int]:
        """The design effect and the number of groups, of which the fit has used up `n_fitted`."""
        k = n_true(np.bincount(codes))
        added = design_effect(self._x.ranks, e, codes, self._share) - 1
        return 1 + added * k / max(k - n_fitted, 1), k

    @cached_property
    def _less_line(self) -> tuple[Floats, Floats]:
        """The missingness less a line in the variable's ranks, and then less the labels too."""
        e = residualize(self._missing, self._x.ranks[None])
        return e, self._less_labels(e)

    def _less_labels(self, w: Floats) -> Floats:
        """A tested label on which the missingness depends is a cause, whatever its levels are."""
        for levels in self._labels:
            w = levels.demean(w)
        return w

    @cached_property
    def _labels(self) -> list[Groups]:
        clearest = labels_that_matter(self._profile, self._all_missing, 0.05)[:3]
        return [Groups(label.codes[self._seen] + 1) for label in reversed(clearest)]


class _Ranks:
    """A variable's mid-ranks, from -1/2 to 1/2. Its `codes` are in the order of its values."""

    def __init__(self, codes: Ints) -> None:
        self.ties = Groups(codes)
        sizes = self.ties.sizes
        self.ranks: Floats = ((np.cumsum(sizes) - sizes / 2) / len(codes) - 0.5)[codes]

    def step(self, w: Floats) -> Bools:
        """The upper side of the cut that explains most of w."""
        return np.asarray(self.ties.codes > (best_split(self.ties.sizes, self.ties.sum(w)) or 0))

    def less_curve(self, w: Floats, step: Bools) -> Floats:
        """The residuals of w on a cubic in the ranks and on a step."""
        x = self.ranks
        return residualize(w, np.array([np.ones(len(x)), x, x * x, x * x * x, step]))

    @property
    def stretches(self) -> Groups:
        """√n / 2 ranges of the ranks, within which a smooth dependence is all but constant."""
        return Groups(((self.ranks + 0.5) * math.sqrt(len(self.ranks)) / 2).astype(np.intp))
