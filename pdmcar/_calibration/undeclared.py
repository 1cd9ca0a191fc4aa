"""The design effect of a pair: how far groups of alike rows widen its score.

The score is Σ t with t = x e, where x is the variable and e is the missingness that x leaves
unexplained. Fitting x first is what spares a table that is sorted or grouped by a true cause. With
A(w) = Σ w_i w_k over the P ordered pairs of different rows in one group, the score's variance grows
by the larger of

    1 + A(t) / Σ t²                        the cluster-robust variance
    1 + A(x) / Σ x² · A(e) / (P var e)     Kish's design effect, if x and e are independent

The first is right for any dependence but noisy, and the second also holds where one group decides
the fit. An order of the rows is judged as its blocks of 2, 4, 8, ... rows, by the worst of them.
The effect is 1 unless both sides are clearly alike within groups, as either alone does no harm.

All of this takes plain arrays: a whole table, a stretch of its rows, or a random sample of them.
"""

from __future__ import annotations

import math
from collections.abc import Sequence
from functools import cached_property
from typing import NamedTuple

import numpy as np

from pdmcar._calibration.moves.exchange import LEAST_CLUSTERS
from pdmcar._calibration.search.closed import pair_tails
from pdmcar._table.ranks import quick_ranks
from pdmcar._tails import chi2_tail
from pdmcar._types import Array, Bools, Floats, Ints, n_true

# The level at which rows count as alike within groups. A false finding costs little, since the
# effect is then small.
CLEARLY = 0.02
# The terms that are fitted to a number: a cubic and one step.
_FITTED = 5
# In a series, a cut that is crossed less often than this may have met an outage by chance.
_LEAST_CROSSINGS = 5
# From so many rows on, every second size of block will do.
_MANY_ROWS = 4096


class Grouping(NamedTuple):
    """One way in which rows may belong together: by a key, or by their places in an order."""

    scales: Sequence[Ints]  # each row's group at each size of block, from 0
    order: Ints | None = None  # the rows from first to last, if they are in blocks
    is_series: bool = False  # whether that order is known to be time, at regular steps
    level: float = CLEARLY
    sorter: Floats | None = None  # the ranks of a variable that the order sorts

    @classmethod
    def of_key(cls, codes: Ints) -> Grouping:
        """A row whose code is negative is a group of its own."""
        alone = codes < 0
        return cls([np.where(alone, codes.max() + np.cumsum(alone), codes)])

    @classmethod
    def of_order(cls, places: Array) -> Grouping:
        """`places` count the rows of the whole table, of which these may be a sample."""
        order = np.argsort(places, kind="stable")
        block = (places[order] - places.min()).astype(np.int64) >> 1
        scales: list[Ints] = []
        while True:
            groups = np.empty(len(order), dtype=np.intp)
            groups[order] = np.cumsum(np.r_[False, block[1:] != block[:-1]])
            if groups[order[-1]] + 1 < LEAST_CLUSTERS:
                return cls(scales, order)
            scales.append(groups)
            block >>= 1 if len(order) < _MANY_ROWS else 2


class Pair:
    """A variable and a column's missingness, on a share `sampled` of the table's rows.

    `levels` are the codes of the label that the variable is a dummy of, if it is one.
    """

    def __init__(
        self,
        values: Array,
        holes: Bools,
        missing: Bools,
        levels: Ints | None = None,
        sampled: float = 1.0,
    ) -> None:
        self._seen, self._levels, self._sampled = ~holes, levels, sampled
        self._ranks = values.astype(float) if values.dtype == bool else quick_ranks(values, holes)
        self._is_dummy = values.dtype == bool
        self._x, self._missing = self._centred(self._ranks), self._centred(missing.astype(float))

    def design_effect(self, grouping: Grouping, is_own_label: bool = False) -> float:
        """`is_own_label` says that the groups are the levels, which then explain nothing."""
        if not grouping.scales:
            return 1.0
        x, (e, shown) = self._x, self._unexplained(grouping, is_own_label)
        if grouping.sorter is not None and shown is e:
            shown = self._within(self._stretches(grouping.sorter), e)
        if not self._are_alike(shown, grouping):
            return 1.0
        t = x * e
        if not (self._are_alike(x, grouping) or self._are_alike(t, grouping)):
            return 1.0
        return max(self._effect(x, e, t, groups) for groups in grouping.scales)

    def _effect(self, x: Floats, e: Floats, t: Floats, groups: Ints) -> float:
        sizes = np.bincount(groups, self._seen)
        pairs, k = float(sizes @ (sizes - 1)), int(np.count_nonzero(sizes))
        if not pairs or not t.any():
            return 1.0
        correlation = _Products(e, groups).total / pairs / (e @ e / sizes.sum())
        robust, kish = self._added(t, groups), self._added(x, groups) * max(correlation, 0.0)
        # The fit has used up some of the groups' differences.
        fitted = 2 if self._is_dummy else _FITTED
        return 1 + max(robust, kish, 0.0) * k / max(k - fitted, 1)

    def _added(self, w: Floats, groups: Ints) -> float:
        """A(w) / Σ w² of all rows. From a sample, it is taken two standard errors low."""
        products = _Products(w, groups)
        error = math.sqrt(products.variance * (1 - self._sampled)) if self._sampled < 1 else 0.0
        return (products.total - 2 * error) / float(w @ w) / self._sampled

    def _are_alike(self, w: Floats, grouping: Grouping) -> bool:
        if w @ w <= 1e-12 * len(w):
            return False
        # Neighbouring sizes of block tell much the same, so they count as √(sizes) tests.
        level = grouping.level / math.sqrt(len(grouping.scales))
        return any(_Products(w, groups).pvalue < level for groups in grouping.scales)

    def _unexplained(self, grouping: Grouping, is_own_label: bool) -> tuple[Floats, Floats]:
        """The missingness less its fit, and the part of that in which alike rows must show."""
        if self._levels is not None and not is_own_label:
            return self._within_levels, self._within_levels
        if self._is_dummy or grouping.order is None:
            return self._less_curve, self._less_curve
        order = grouping.order[self._seen[grouping.order]]
        e, step = self._less_curve, self._step
        if grouping.is_series and np.count_nonzero(np.diff(step[order])) < _LEAST_CROSSINGS:
            step = np.zeros_like(step)
            e = self._fitted(step)
        changes = np.diff(self._x[order])
        if np.any(changes > 0) and np.any(changes < 0):
            return e, e
        return e, self._within(2 * self._stretches(self._ranks) + step, self._missing)

    def _stretches(self, ranks: Floats) -> Ints:
        """Along an order that sorts a variable, any slow change is a dependence on it.

        Only runs within these short stretches are a sign of something else.
        """
        count = math.sqrt(n_true(self._seen)) / 2
        return (np.where(self._seen, ranks, 0.0) * count).astype(np.intp)

    @cached_property
    def _less_curve(self) -> Floats:
        return self._fitted(None if self._is_dummy else self._step)

    def _fitted(self, step: Bools | None) -> Floats:
        """The missingness less a cubic in the ranks and a step, or less a dummy's line."""
        terms = [self._x]
        if step is not None:
            square = self._x * self._x
            terms += map(self._centred, (square, square * self._x, step.astype(float)))
        basis = np.array(terms)
        slopes = np.linalg.lstsq(basis @ basis.T, basis @ self._missing, rcond=1e-10)[0]
        left: Floats = self._missing - slopes @ basis
        return left

    @cached_property
    def _within_levels(self) -> Floats:
        assert self._levels is not None
        return self._within(np.maximum(self._levels, 0).astype(np.intp), self._missing)

    @cached_property
    def _step(self) -> Bools:
        """The upper side of the cut that best separates missing from observed."""
        n = np.count_nonzero(self._seen)
        place = np.where(self._seen, self._ranks * n, 0).astype(np.intp)
        below = np.cumsum(np.bincount(place, self._seen))
        explained = np.cumsum(np.bincount(place, self._missing)) ** 2
        return np.asarray(place > np.argmax(explained / np.maximum(below * (n - below), 1)))

    def _within(self, groups: Ints, w: Floats) -> Floats:
        means = np.bincount(groups, w) / np.maximum(np.bincount(groups, self._seen), 1)
        left: Floats = (w - means[groups]) * self._seen
        return left

    def _centred(self, w: Floats) -> Floats:
        """0 where the variable is missing, so that those rows add nothing to any sum."""
        w = np.where(self._seen, w, 0.0)
        centred: Floats = (w - w.sum() / max(n_true(self._seen), 1)) * self._seen
        return centred


class _Products:
    """A(w), with its variance and third cumulant if each row's sign were drawn at random."""

    def __init__(self, w: Floats, groups: Ints) -> None:
        self._w, self._groups = w, groups
        sums = np.bincount(groups, w)
        self.total = float(sums @ sums - w @ w)

    @cached_property
    def _squares(self) -> tuple[Floats, Array]:
        """Of each row, and summed by group."""
        square = self._w * self._w
        return square, np.bincount(self._groups, square)

    @cached_property
    def variance(self) -> float:
        square, s2 = self._squares
        return max(2 * float(s2 @ s2 - square @ square), 0.0)

    @property
    def third(self) -> float:
        square, s2 = self._squares
        fourth = square * square
        s4 = np.bincount(self._groups, fourth)
        return 8 * float((s2 * s2 - 3 * s4) @ s2 + 2 * fourth @ square)

    @property
    def pvalue(self) -> float:
        """From the χ² distribution that has those three cumulants."""
        # Where every group is one row, the sums differ by rounding alone.
        if self.total <= 0 or self.variance <= 1e-12 * float(self._w @ self._w) ** 2 / len(self._w):
            return 1.0
        # Pairs of rows alone have no skew, and a χ² of so many degrees of freedom is normal.
        df = 8 / np.clip(self.third**2 / self.variance**3, 1e-4, 8.0)
        return float(chi2_tail(df + self.total * math.sqrt(2 * df / self.variance), df))


def log_tail(z: float, gamma: float, effect: float) -> float:
    """Of a pair's score if its rows count as `effect` times fewer, and are so much less normal."""
    root = math.sqrt(effect)
    return float(pair_tails(np.array([[z / root]]), np.array([[gamma * root]]))[0, 0])
