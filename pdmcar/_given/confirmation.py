"""The second, finer adjustment that a rejection under ``given=`` has to survive.

Splines and strata leave a remainder where a variable x and an indicator M follow the same step or
interaction of the given columns, and that looks like a further cause. So a small p-value is
computed again by the same route, from refined residuals x̃, and the larger of the two is reported.

To refine x, its strata are cut by the leaves of its own trees and of those of M. It is centred
within these cells, and regressed there on its own smooth fits. Each score Σ x̃ M then has the
variance Σ x̃² Var(M | given), as in Shah and Peters' generalised covariance measure.
"""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from functools import cached_property

import numpy as np
import pandas as pd

from pdmcar._given.adjustment import Adjustment
from pdmcar._given.regression import is_rounding_error
from pdmcar._given.trees import MOST_ROWS, Learner, TreeFit
from pdmcar._methods.doubts import Doubt
from pdmcar._numerics import Groups, residualize
from pdmcar._table.profile import repeats
from pdmcar._types import Array, Bools, Floats, Ints

# A p-value above this is no evidence at any usual level, and a larger one would tell no more.
_NO_EVIDENCE = 0.25
# A z below this is little evidence even in a sum, so its variable is left as it is.
_MIN_Z = 1.5


def needs_confirmation(adjustment: Adjustment, pvalue: float, *, rows_leave_strata: bool) -> bool:
    """Whether a p-value is small, and could be due to the adjustment.

    Exact strata leave no remainder. But a route that moves rows out of their strata takes every
    stratum to have the same spread, which the confirmation corrects.
    """
    # In a tall table the second look takes seconds, so it is kept for a rejection.
    is_small = pvalue <= (0.05 if adjustment.n > MOST_ROWS else _NO_EVIDENCE)
    return is_small and (rows_leave_strata or not adjustment.is_exact)


def suspects(pvalues: Floats) -> Ints:
    """The indicators that a small p-value could be due to, from their adjusted p-values (q,)."""
    smallest = min(pvalues.min(), 0.99)  # an indicator that is not tested has 1
    return np.flatnonzero(pvalues <= max(_NO_EVIDENCE, smallest))


def remainder_doubts(
    first_z: Floats, second_z: Floats, indicators: Ints, *, min_kept: float = 0.4
) -> list[Doubt]:
    """If the strongest pair that is left lost most of its z, the rest may be a remainder too.

    The z are features × indicators. Where a rule is too intricate for the trees, they leave up to
    the share `min_kept` of it.
    """
    u, v = np.unravel_index(np.abs(second_z).argmax(), second_z.shape)
    before, after = abs(float(first_z[u, v])), abs(float(second_z[u, v]))
    if after >= min_kept * before:
        return []
    return [Doubt("given-remainder", column=int(indicators[v]), numbers=(before, after))]


class Confirmation:
    """Refines each feature whose z against one of the `indicators` passes `min_z`.

    It stands in for the adjustment while the features are made. `indicators` has the masks of
    missing values (n,) by their numbers. The scores' variances are noted on the way.
    """

    def __init__(
        self, adjustment: Adjustment, indicators: Mapping[int, Bools], *, min_z: float = _MIN_Z
    ) -> None:
        self._adjustment, self._min_z = adjustment, min_z
        self._learner, self._keys = Learner(adjustment), _Keys(adjustment)
        self._indicators = {
            v: _Indicator(missing, adjustment.groups, self._learner, self._keys)
            for v, missing in indicators.items()
        }
        self._variances: dict[tuple[int, int], float] = {}  # Σ x̃² Var(M) / Σ x̃², by pair
        self._has_refined = False

    def residuals(
        self, members: Sequence[int], x: Floats, holes: Bools, powers: Sequence[int] = ()
    ) -> Floats:
        """The refined residuals of the features `members`, which have the values x (k, n).

        `powers` are the rows of x that hold higher powers of its first row. Those are searched for
        what each adds to the last, so that is what is refined, and x is changed in place.
        """
        residuals = self._adjustment.residuals(x, holes)
        if self._adjustment.is_exact:
            return residuals
        if powers:
            _orthogonalise([0, *powers], residuals, x)
        for u, values, left in zip(members, x, residuals, strict=True):
            left[:] = self._refined(u, values, left, holes)
        return residuals

    def excess_sd(
        self, sd: Floats, n_observed: Floats, sd_under_move: Floats | None = None
    ) -> Floats:
        """Each score's standard deviation over the one that its route would take it to have.

        `sd` (features, q) is that within the strata, and `n_observed` counts each feature's rows.
        A route that moves rows takes it to be `sd_under_move`, as if x̃ and M varied independently.
        """
        true = sd.astype(float)
        for (u, v), variance in self._variances.items():
            true[u, v] = np.sqrt(variance * (n_observed[u] - 1))
        assumed = sd if sd_under_move is None else sd_under_move
        excess: Floats = np.ones_like(true)
        np.divide(true, assumed, out=excess, where=(true > 0) & (assumed > 0))
        # The spread under a move also comes from rows that are alike, which this does not measure.
        return excess if sd_under_move is None else np.maximum(excess, 1.0)

    def changes(self, z: Floats, excess: Floats, *, min_excess: float = 1.05) -> bool:
        """Whether a second search is worth its time: a feature has changed, or a z is too large."""
        return self._has_refined or bool(((excess > min_excess) & (np.abs(z) > _MIN_Z)).any())

    def _refined(self, u: int, x: Floats, left: Floats, holes: Bools) -> Floats:
        """x̃ of feature u, from its values and what the adjustment has left of them."""
        squares = self._adjustment.groups.sum(left**2)
        z = {v: abs(indicator.z(left, squares)) for v, indicator in self._indicators.items()}
        followed = [v for v in sorted(z, key=lambda v: -round(z[v], 9)) if z[v] > self._min_z]
        if not followed:
            return left
        # Each indicator's trees cut the cells further, and rows that end up alone tell nothing.
        closest = followed[:2]
        left, cells = self._within_cells(x, left, holes, [self._indicators[v] for v in closest])
        self._has_refined |= cells is not None
        weights = left**2 / (left @ left or 1.0)
        for v in followed:
            indicator = self._indicators[v]
            within = cells if cells is not None and v in closest else indicator.cells
            variances = _variances(indicator.missing, within)
            self._variances[u, v] = float(within.sum(weights) @ variances)
        return left

    def _within_cells(
        self, x: Floats, left: Floats, holes: Bools, closest: list[_Indicator]
    ) -> tuple[Floats, Groups | None]:
        """x̃, and the cells within which it is centred, or None if it is `left` as it was."""
        adjustment, cells = self._adjustment, None
        if keys := self._keys.of(x, holes).union(*(indicator.keys for indicator in closest)):
            adjustment = self._keys.adjustment(keys)
            left, cells = adjustment.residuals(x[None], holes)[0], adjustment.groups
        if adjustment.is_exact or not left.any():
            return left, cells

        seen = np.flatnonzero(~holes) if holes.any() else slice(None)
        strata = Groups(adjustment.strata[seen])
        own = self._learner.fit(x, holes, float(left @ left) / max(strata.df_within, 1))
        partitions, smooth = [], np.zeros((0, len(x)))
        if own is not None:
            fits = [own, *(indicator.fit for indicator in closest if indicator.fit is not None)]
            partitions = [leaves for fit in fits for leaves in fit.leaves if leaves.any()]
            smooth = np.array(own.smooth)
        if adjustment.finest_cells is not None:
            partitions.append(adjustment.finest_cells)
        if own is None and not partitions:
            return left, cells
        cut, finer = _best_cells(left[seen], smooth[:, seen], strata, [p[seen] for p in partitions])
        if own is None and cut is strata:
            return left, cells

        refined, codes = np.zeros(len(x)), np.zeros(len(x), dtype=np.intp)
        codes[seen] = cut.codes + 1
        if not is_rounding_error(finer, float(left @ left)):
            refined[seen] = finer
        return refined, Groups(codes)


class _Keys:
    """The given numbers that act as labels, such as the number of a family or a day."""

    def __init__(self, adjustment: Adjustment) -> None:
        self._first = adjustment
        self._adjustments: dict[frozenset[int], Adjustment] = {}

    def of(self, x: Floats, holes: Bools) -> frozenset[int]:
        """The places of those numbers at whose values x jumps."""
        seen = ~holes
        return frozenset(k for k, codes in self._codes.items() if _jumps(x[seen], codes[seen]))

    def adjustment(self, keys: frozenset[int]) -> Adjustment:
        """The adjustment with a level for each value of these numbers."""
        if keys not in self._adjustments:
            self._adjustments[keys] = self._first.with_labels(keys)
        return self._adjustments[keys]

    @cached_property
    def _codes(self) -> dict[int, Ints]:
        """Of the numbers that have two rows or clusters to a value on average."""
        return {
            k: pd.factorize(values, sort=True)[0]
            for k, values in enumerate(self._first.numbers)
            if repeats(values, most_distinct=self._first.n / self._first.unit / 2)
        }


class _Indicator:
    """Where one column is missing, and what the given columns tell of that."""

    def __init__(self, missing: Bools, strata: Groups, learner: Learner, keys: _Keys) -> None:
        self.missing, self._strata, self._learner, self._keys = missing, strata, learner, keys

    def z(self, left: Floats, squares: Floats) -> float:
        """The z of a residual, given its sums of squares by stratum."""
        variance = float(squares @ self._by_stratum)
        return float(left @ self.missing) / variance**0.5 if variance > 0 else 0.0

    @cached_property
    def keys(self) -> frozenset[int]:
        """The given numbers that act on it as labels do."""
        return self._keys.of(self.missing.astype(float), np.zeros_like(self.missing))

    @cached_property
    def fit(self) -> TreeFit | None:
        """Its own trees."""
        noise = float((self._strata.sizes - 1) @ self._by_stratum) / max(self._strata.df_within, 1)
        values, holes = self.missing.astype(float), np.zeros_like(self.missing)
        return self._learner.fit(values, holes, noise)

    @cached_property
    def cells(self) -> Groups:
        """The groups of rows that are about as likely to lack the column."""
        cells = self._strata
        for leaves in self.fit.leaves if self.fit is not None else ():
            cells = cells.crossed(leaves) if leaves.any() else cells
        return cells

    @cached_property
    def _by_stratum(self) -> Floats:
        return _variances(self.missing, self._strata)


def _best_cells(
    y: Floats,
    X: Array,
    cells: Groups,
    partitions: list[Ints],
    *,
    cheap: float = 0.05,
    min_z: float = 4,
) -> tuple[Groups, Floats]:
    """The cells as the partitions cut them in turn, and y's residuals on X (k, n) within them.

    Steps gain by a cut, and smooth shapes lose. So a cut is kept if it costs less than the share
    `cheap` of the degrees of freedom, or explains `min_z` standard deviations more than chance.
    """
    left = None  # the residuals within the present cells, once they have been needed
    for codes in partitions:
        finer = cells.crossed(codes)
        df_left = max(finer.df_within, 1)
        df_spent = cells.df_within - df_left
        if df_spent <= 0:
            continue
        if df_spent < cheap * cells.df_within:
            cells, left = finer, None
            continue
        if left is None:
            left = residualize(y, X, cells)
        less = residualize(y, X, finer)
        by_chance = (df_spent + min_z * (2 * df_spent) ** 0.5) * (less @ less) / df_left
        if left @ left - less @ less > by_chance:
            cells, left = finer, less
    return cells, residualize(y, X, cells) if left is None else left


def _jumps(x: Floats, codes: Ints, *, level: float = 0.02) -> bool:
    """Whether x jumps from each value of a number to the next, as no curve does.

    This is the F test of the values, within runs of five neighbouring ones. Taking a number for a
    label is always valid, but can cost half of the rows' evidence, hence the low `level`.
    """
    from scipy.special import fdtrc  # slow to import

    values, runs = Groups(codes), Groups(codes // 5)
    within_values, within_runs = (float(np.square(g.demean(x)).sum()) for g in (values, runs))
    df_between, df_within = runs.df_within - values.df_within, values.df_within
    if df_between <= 0 or df_within <= 0 or within_runs <= within_values:
        return False
    noise = max(within_values / df_within, 1e-12 * within_runs)
    ratio = (within_runs - within_values) / df_between / noise
    return bool(fdtrc(df_between, df_within, ratio) < level)


def _variances(missing: Bools, cells: Groups) -> Floats:
    """The unbiased variance of an indicator in each cell, and 0 in a cell of one row."""
    sizes, lacking = cells.sizes, cells.sum(missing)
    variances: Floats = lacking * (sizes - lacking) / np.maximum(sizes * (sizes - 1), 1)
    return variances


def _orthogonalise(rows: list[int], residuals: Floats, x: Floats) -> None:
    """Gram and Schmidt's steps on these rows of the residuals, and the same steps on x."""
    for at, k in enumerate(rows):
        for earlier in rows[:at]:
            size = residuals[earlier] @ residuals[earlier]
            slope = residuals[k] @ residuals[earlier] / size if size else 0.0
            before = residuals[k] @ residuals[k]
            x[k] -= slope * x[earlier]
            residuals[k] -= slope * residuals[earlier]
            if is_rounding_error(residuals[k], before):
                residuals[k] = 0.0
