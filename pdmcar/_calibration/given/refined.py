"""Residuals that are also free of the steps and interactions which trees find."""

from __future__ import annotations

from collections.abc import Mapping
from functools import cached_property
from typing import NamedTuple

import numpy as np
import pandas as pd

from pdmcar._calibration.given.keys import Keys
from pdmcar._calibration.given.trees import Fit, Learner
from pdmcar._design.adjustment import Adjustment
from pdmcar._design.given_regression import NOTHING_LEFT
from pdmcar._types import Array, Bools, Floats, Ints

# Each indicator's trees cut the cells further, and rows that end up alone tell nothing.
_MOST_INDICATORS = 2
# A tree's leaves cut the cells if that costs less than this share of the degrees of freedom, or
# if it explains more than chance would, by so many standard deviations.
_CHEAP, _CLEAR = 0.05, 4


class Refined(NamedTuple):
    residual: Floats
    variances: dict[int, float]  # of each indicator M given the columns: Σ x̃² Var(M) / Σ x̃²
    has_changed: bool


class Refinement:
    """A closer look at each variable whose z against one of some indicators passes `least_z`.

    Its strata are cut by the leaves of the variable's own trees and of those indicators' trees.
    The variable is centred within these cells, and regressed there on its own smooth fits.
    """

    def __init__(
        self, adjustment: Adjustment, indicators: Mapping[int, Bools], least_z: float
    ) -> None:
        self._adjustment, self._least_z = adjustment, least_z
        self._learner, self._keys = Learner(adjustment), Keys(adjustment)
        self._indicators = {
            v: _Indicator(missing, adjustment, self._learner, self._keys)
            for v, missing in indicators.items()
        }

    def refined(self, x: Floats, first: Floats, holes: Bools) -> Refined:
        """`first` is the adjustment's own residual of x."""
        squares = np.asarray(np.bincount(self._adjustment.strata, first**2), dtype=float)
        z = {v: abs(m.z(first, squares)) for v, m in self._indicators.items()}
        followed = [v for v in sorted(z, key=lambda v: -z[v]) if z[v] > self._least_z]
        if not followed:
            return Refined(first, {}, False)
        closest = followed[:_MOST_INDICATORS]
        left, cells = self._residual(x, first, holes, [self._indicators[v] for v in closest])
        weights = left**2 / (left @ left or 1.0)
        variances = {}
        for v in followed:
            m = self._indicators[v]
            within = m.cells if cells is None or v not in closest else cells
            variances[v] = float(np.bincount(within, weights) @ _variances(m.missing, within))
        return Refined(left, variances, left is not first)

    def _residual(
        self, x: Floats, left: Floats, holes: Bools, followed: list[_Indicator]
    ) -> tuple[Floats, Ints | None]:
        """And the cells within which it is centred, if they are not the strata."""
        keys = self._keys.of(x, holes).union(*(indicator.keys for indicator in followed))
        adjustment = self._keys.adjustment(keys)
        cells = adjustment.strata if keys else None
        if keys:
            left = adjustment.residuals(x[None], holes)[0]
        if adjustment.is_exact or not left.any():
            return left, cells
        own = self._learner.fit(x, holes, float(left @ left) / _free(adjustment.strata[~holes]))
        if own is None and not adjustment.finest:
            return left, cells
        fits = [own, *(indicator.fit for indicator in followed if indicator.fit)] if own else []
        seen = np.flatnonzero(~holes) if holes.any() else slice(None)
        rows = np.array([row[seen] for row in (left, *(own.smooth if own else ()))])
        trees = [leaves[seen] for fit in fits for leaves in fit.leaves if leaves.any()]
        trees += [finest[seen] for finest in adjustment.finest]
        strata, finer = adjustment.strata[seen], np.zeros(len(x))
        finer[seen], cut = _within_best_cells(rows, strata, trees)
        if own is None and cut is strata:
            return left, cells
        cells = np.zeros(len(x), dtype=np.intp)
        cells[seen] = cut + 1
        return finer * (finer @ finer > NOTHING_LEFT * (left @ left)), cells


class _Indicator:
    """Where one column is missing, and what the given columns tell of that."""

    def __init__(
        self, missing: Bools, adjustment: Adjustment, learner: Learner, keys: Keys
    ) -> None:
        self.missing, self._adjustment = missing, adjustment
        self._learner, self._keys = learner, keys
        self._by_stratum = _variances(missing, adjustment.strata)

    def z(self, left: Floats, squares: Floats) -> float:
        """Of a residual, given its sums of squares by stratum."""
        variance = float(squares @ self._by_stratum)
        return float(left @ self.missing) / variance**0.5 if variance > 0 else 0.0

    @cached_property
    def keys(self) -> frozenset[int]:
        return self._keys.of(self.missing.astype(float), np.zeros_like(self.missing))

    @cached_property
    def fit(self) -> Fit | None:
        strata = self._adjustment.strata
        noise = float((np.bincount(strata) - 1) @ self._by_stratum) / _free(strata)
        return self._learner.fit(self.missing.astype(float), np.zeros_like(self.missing), noise)

    @cached_property
    def cells(self) -> Ints:
        """The groups of rows that are about as likely to lack the column."""
        cells = self._adjustment.strata
        for leaves in self.fit.leaves if not self._adjustment.is_exact and self.fit else ():
            cells = _cut(cells, leaves)
        return cells


def _within_best_cells(rows: Array, cells: Ints, trees: list[Ints]) -> tuple[Floats, Ints]:
    """`_within` the cells as the trees cut them. Steps gain by a cut, and smooth shapes lose."""
    free, left = _free(cells), None
    for leaves in trees:
        finer = _cut(cells, leaves)
        spent, fewer = free - _free(finer), None
        if not spent:
            continue
        if spent >= _CHEAP * free:
            left = _within(rows, cells) if left is None else left
            fewer = _within(rows, finer)
            by_chance = (spent + _CLEAR * (2 * spent) ** 0.5) * (fewer @ fewer) / (free - spent)
            if left @ left - fewer @ fewer <= by_chance:
                continue
        cells, free, left = finer, free - spent, fewer
    return _within(rows, cells) if left is None else left, cells


def _cut(cells: Ints, leaves: Ints) -> Ints:
    return pd.factorize(cells * (leaves.max() + 1) + leaves)[0] if leaves.any() else cells


def _within(rows: Array, cells: Ints) -> Floats:
    """The first row's residual on the others, with an intercept for each cell."""
    sizes = np.maximum(np.bincount(cells), 1)
    rows = np.array([row - (np.bincount(cells, row) / sizes).take(cells) for row in rows])
    sums = rows @ rows.T
    left: Floats = rows[0] - np.linalg.lstsq(sums[1:, 1:], sums[1:, 0], rcond=1e-9)[0] @ rows[1:]
    return left


def _variances(missing: Bools, cells: Ints) -> Floats:
    """Unbiased, and 0 in a cell of one row."""
    sizes, lacking = np.bincount(cells), np.bincount(cells, missing)
    variances: Floats = lacking * (sizes - lacking) / np.maximum(sizes * (sizes - 1), 1)
    return variances


def _free(cells: Ints) -> int:
    """The degrees of freedom within the cells."""
    return max(int(np.maximum(np.bincount(cells) - 1, 0).sum()), 1)
