"""The search as a statistic to resample, with adjusted p-values for its pairs and columns.

The adjustment is the single-step max-T of Westfall and Young (1993): a test's adjusted p-value is
the share of resamples in which any test is as strong as it is in the data.
"""

from __future__ import annotations

from collections.abc import Callable, Sequence

import numpy as np

from pdmcar._calibration.arrays import Arrays
from pdmcar._calibration.moves.move import Move
from pdmcar._calibration.resampling import TIE
from pdmcar._calibration.search.ceiling import Ceilings
from pdmcar._calibration.search.changes import with_changes
from pdmcar._calibration.search.closed import Found
from pdmcar._calibration.search.evidence import Evidence, Shares, by_test, log_tail
from pdmcar._calibration.search.scores import Scores, shrunk_squares, sum_weights
from pdmcar._types import Floats

# So many resamples give a spread to within 5%, if they fit in so many numbers.
PILOT, _PILOT_CELLS = 255, 1 << 23


class SearchStatistic:
    """-log of the least Bonferroni p-value among the pairs, the columns and the table.

    Its scale is fitted to the data and the first resamples together, and all pass through it
    alike, so the fit cannot make the test liberal. For a `series` it also compares quick changes,
    and stretches the scores that come near to their ceiling.
    """

    def __init__(self, scores: Scores, move: Move, series: bool = False) -> None:
        self._scores, self._move, self._series = scores, move, series
        self._stretched: Callable[[Floats], Floats] = np.asarray
        self._plain = slice(len(scores.z))  # the features that are not quick changes
        self.inflation: Floats | None = None  # of each score's spread, against permutations

    def prepare(self, arrays: Arrays) -> tuple[Arrays, int]:
        arrays.whitens = False
        if self._series:
            width = self._move.table.timeline.width
            self._stretched = Ceilings(arrays, len(self._scores.correlation), width).stretched
            self._scores, arrays = with_changes(self._scores, arrays, width)
        return arrays, max(min(PILOT, _PILOT_CELLS // self._scores.z.size), 16)

    def fit(self, pilot: Sequence[Floats]) -> float:
        scores = self._scores
        observed = (scores.z * scores.sd).astype(float)[None]
        self._set_scale(self._stretched(np.concatenate([observed, *pilot])))
        self._squares, self._columns, best = self._strengths(observed)
        self._own = [self._strength(k, part[0]) for k, part in enumerate(self._squares)]
        self._own.append(self._columns[0])
        self._reached = [np.ones(part.shape) for part in self._own]
        self._levels = np.unique(np.concatenate([part.ravel() for part in self._own]) - TIE)
        self._passed = np.zeros(len(self._levels) + 1)  # resamples, by the levels that they reach
        self._best = float(best[0])
        return self._best

    def __call__(self, scores: Floats) -> Floats:
        squares, columns, best = self._strengths(scores)
        for total, drawn, seen in zip(
            self._reached, (*squares, columns), (*self._squares, self._columns), strict=True
        ):
            total += (drawn >= seen - TIE).sum(axis=0)
        np.add.at(self._passed, self._levels.searchsorted(best, "right"), 1)
        return best

    def found(self, pvalue: float) -> Found:
        """The evidence of all the resamples that were seen."""
        total = self._passed.sum() + 1
        as_strong = total - np.cumsum(self._passed)
        *pairs, columns = (
            (own, reached / total, as_strong[self._levels.searchsorted(own - TIE)] / total)
            for own, reached in zip(self._own, self._reached, strict=True)
        )
        return Found(pvalue, self._best, Evidence.of_families(self._scores, pairs, columns))

    def _set_scale(self, pilot: Floats) -> None:
        scores = self._scores
        self._families, self._shares = scores.families.members, Shares(scores)
        self._unit = 1 / np.where(scores.sd > 0, scores.sd, np.inf)
        self._centre, self._gamma = np.zeros(1), scores.gamma
        if self._move.units:
            # Rows that are alike count as fewer rows, whose sum is wider and further from normal.
            spread = np.maximum(pilot.std(axis=0) * self._unit, 1e-9)
            inflation = np.maximum(spread, 1.0)
            self.inflation = spread[self._plain] = inflation[self._plain]
            self._centre = pilot.mean(axis=0)
            self._unit, self._gamma = self._unit / spread, scores.gamma * inflation
        self._weight = sum_weights(self._gamma[self._families[0].features])
        self._across = _half_whitening(scores.covariance)
        self._along = _half_whitening(scores.indicators)
        z = (pilot - self._centre) * self._unit
        roots = self._sum_roots(z, shrunk_squares(z, self._gamma))
        self._mean, self._sd = roots.mean(axis=0), np.maximum(roots.std(axis=0), 1e-9)

    def _strengths(self, sums: Floats) -> tuple[list[Floats], Floats, Floats]:
        """By resample: each family's squares, each column's best strength, the overall best."""
        from scipy.special import log_ndtr  # slow to import

        z, factor = (self._stretched(sums) - self._centre) * self._unit, self._shares.log_factor
        shrunk = shrunk_squares(z, self._gamma)
        squares = [by_test(shrunk[:, f.features], f.df) for f in self._families]
        summed = -log_ndtr((self._mean - self._sum_roots(z, shrunk)) / self._sd)
        best = np.where(self._shares.summed, summed[:, :-1] - factor["columns"], -np.inf)
        for k, tests in enumerate(squares):
            best = np.maximum(best, self._strength(k, tests.max(axis=1)))
        return squares, best, np.maximum(best.max(axis=1), summed[:, -1] - factor["table"])

    def _strength(self, k: int, squares: Floats) -> Floats:
        family = self._families[k]
        return -log_tail(squares, family.df) - min(float(self._shares.log_factor[family.name]), 700)

    def _sum_roots(self, z: Floats, shrunk: Floats) -> Floats:
        """Cube roots of each column's sum of squares and of the table's.

        The cube root of a χ² variable is nearly normal (Wilson and Hilferty, 1931).
        """
        part = self._families[0].features
        y = self._across @ (np.copysign(np.sqrt(shrunk[:, part]), z[:, part]) * self._weight)
        whole = y @ self._along
        sums = [np.einsum("ruv,ruv->rv", y, y), np.einsum("ruv,ruv->r", whole, whole)]
        roots: Floats = np.cbrt(np.column_stack(sums))
        return roots


def _half_whitening(correlation: Floats) -> Floats:
    """(C + I)^-½: a ridge on the whitening, so that no weak direction takes over a sum.

    It gains little power under resampling, but omnibus's released p-values depend on it.
    """
    values, vectors = np.linalg.eigh(correlation)
    root: Floats = vectors / np.sqrt(np.maximum(values, 0.0) + 1) @ vectors.T
    return root
