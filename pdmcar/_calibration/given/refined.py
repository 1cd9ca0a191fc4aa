"""Residuals that are also free of the steps and interactions which trees find."""

from __future__ import annotations

from collections.abc import Mapping
from functools import cached_property

import numpy as np
import pandas as pd

from pdmcar._calibration.given.keys import Keys
from pdmcar._calibration.given.trees import Fit, Learner
from pdmcar._design.adjustment import Adjustment
from pdmcar._types import Bools, Floats, Ints

# A z below this is little evidence even in a sum, so its variable is left as it is.
LEAST_Z = 1.5
# Each indicator's trees cut the cells further, and rows that end up alone tell nothing.
_MOST_INDICATORS = 2


class Refined(Adjustment):
    """An adjustment that looks closer at each variable that still follows one of some indicators.

    Its strata are cut by the leaves of the variable's own trees and of those indicators' trees.
    The variable is centred within these cells, and regressed there on both sides' smooth fits.
    """

    def __init__(self, first: Adjustment, indicators: Mapping[int, Bools]) -> None:
        vars(self).update(vars(first))
        self._first = first
        self.indicators = {v: _Indicator(missing, self) for v, missing in indicators.items()}
        self.has_changed = False  # whether any residual differs from the first adjustment's

    @cached_property
    def learner(self) -> Learner:
        return Learner(self._first)

    @cached_property
    def keys(self) -> Keys:
        return Keys(self._first)

    def residuals(self, x: Floats, holes: Bools) -> Floats:
        residuals = self._first.residuals(x, holes)
        for raw, left in zip(x, residuals, strict=True):
            if followed := self._followed(left):
                left[:] = self._refined(raw, left, holes, followed)
        return residuals

    def _followed(self, left: Floats) -> list[_Indicator]:
        indicators, squares = list(self.indicators.values()), np.bincount(self.strata, left**2)
        z = np.array([abs(indicator.z(left, squares)) for indicator in indicators])
        return [indicators[k] for k in np.argsort(-z)[:_MOST_INDICATORS] if z[k] > LEAST_Z]

    def _refined(self, x: Floats, left: Floats, holes: Bools, followed: list[_Indicator]) -> Floats:
        keys = self.keys.of(x, holes).union(*(indicator.keys for indicator in followed))
        adjustment = self.keys.adjustment(keys)
        if keys:
            left, self.has_changed = adjustment.residuals(x[None], holes)[0], True
        if adjustment.is_exact or not left.any():
            return left
        own = self.learner.fit(x, holes, _noise(left, adjustment.strata, holes))
        if own is None:
            return left
        self.has_changed = True
        fits = [own, *(indicator.fit for indicator in followed if indicator.fit)]
        # Missing values share one cell, in which everything is 0.
        cells = _cells(np.where(holes, 0, adjustment.strata + 1), fits)
        sizes, before = np.maximum(np.bincount(cells), 1), left @ left
        rows = np.array([left, *(smooth for fit in fits for smooth in fit.smooth)]) * ~holes
        for row in rows:
            row -= (np.bincount(cells, row) / sizes).take(cells)
        sums = rows @ rows.T
        left = rows[0] - np.linalg.lstsq(sums[1:, 1:], sums[1:, 0], rcond=1e-9)[0] @ rows[1:]
        return left if left @ left > 1e-14 * before else np.zeros_like(left)


class _Indicator:
    """Where one column is missing, and what the given columns tell of that."""

    def __init__(self, missing: Bools, adjustment: Refined) -> None:
        self._missing, self._adjustment = missing, adjustment
        self._by_stratum = _variances(missing, adjustment.strata)

    def z(self, left: Floats, squares: Floats) -> float:
        """Of a residual, given its sums of squares by stratum."""
        variance = float(squares @ self._by_stratum)
        return float(left @ self._missing) / variance**0.5 if variance > 0 else 0.0

    @cached_property
    def keys(self) -> frozenset[int]:
        return self._adjustment.keys.of(self._missing.astype(float), np.zeros_like(self._missing))

    @cached_property
    def fit(self) -> Fit | None:
        sizes = np.bincount(self._adjustment.strata) - 1
        noise = float(sizes @ self._by_stratum) / max(sizes.sum(), 1)
        m = self._missing.astype(float)
        return self._adjustment.learner.fit(m, np.zeros_like(self._missing), noise)

    @cached_property
    def variance(self) -> Floats:
        """For each row, the indicator's variance among the rows that are most like it."""
        cells = self._adjustment.strata
        if not self._adjustment.is_exact and self.fit:
            cells = _cells(cells, [self.fit])
        return _variances(self._missing, cells).astype(np.float32).take(cells)


def _cells(strata: Ints, fits: list[Fit]) -> Ints:
    cells = strata
    for fit in fits:
        for leaves in fit.leaves:
            cells = cells * (leaves.max() + 1) + leaves
        cells = pd.factorize(cells)[0]
    return cells


def _variances(missing: Bools, cells: Ints) -> Floats:
    """Unbiased, and 0 in a cell of one row."""
    sizes, lacking = np.bincount(cells), np.bincount(cells, missing)
    variances: Floats = lacking * (sizes - lacking) / np.maximum(sizes * (sizes - 1), 1)
    return variances


def _noise(left: Floats, strata: Ints, holes: Bools) -> float:
    sizes = np.bincount(strata[~holes])
    return float(left @ left) / max(int(sizes.sum()) - np.count_nonzero(sizes), 1)
