"""The one engine that resamples, and the two statistics that it is handed.

They are the search, and the quadratic form of An2 and An.
"""

from __future__ import annotations

import itertools
from collections.abc import Callable, Iterator, Sequence
from typing import NamedTuple, Protocol

import numpy as np

from pdmcar._calibrate.evidence import Evidence, Found, Shares, by_test, log_tail
from pdmcar._calibrate.moves import Arrays, Move
from pdmcar._calibrate.scores import Scores, shrunk_squares, sum_weights
from pdmcar._methods.omega import Correlation, Omega
from pdmcar._progress import Progress
from pdmcar._types import Floats

# Statistics that agree to this many digits are equal but for rounding, and count as ties.
TIE = 1e-9


class Statistic(Protocol):
    """A function of the scores, large values of which speak against MCAR."""

    pilot_size: int  # how many resamples `fit` must see

    def fit(self, pilot: Sequence[Floats], excess_sd: Floats) -> float:
        """Set the scale from the first batches, and return the data's own value.

        The data's centred scores are first divided by `Move.excess_sd`.
        """

    def __call__(self, scores: Floats) -> Floats:
        """The value of each resample, from a batch of resamples × variables × indicators."""


class Draws(NamedTuple):
    most: int  # resamples
    asked: int  # as many as a test would draw, which a check may raise to `most`
    rng: np.random.Generator
    progress: Progress


class Resampled(NamedTuple):
    pvalue: float
    n_resamples: int
    unsurpassed: bool  # no resample reached the data's own statistic
    least: float  # the p-value if none of all that could be drawn had


def resample(
    statistic: Statistic, move: Move, arrays: Arrays, excess_sd: Floats, draws: Draws
) -> Resampled:
    """Move completed rows again and again, and count the resamples that reach the data's value.

    Only one batch of resamples and the pilot are held at a time.
    """
    count = move.limit(draws.most)
    batches = move.scores(arrays, count, draws.rng)
    pilot = list(_at_least(batches, statistic.pilot_size))
    observed = statistic.fit(pilot, excess_sd)
    values = (t for batch in itertools.chain(pilot, batches) for t in statistic(batch).tolist())
    steps = draws.progress.track(values, "Resampling", count)
    # A p-value up to 0.05 never stops early, and a larger one is within a quarter of itself.
    stop_at = max(20, (draws.asked + 1) // 20)
    return Resampled(*besag_clifford(observed, steps, stop_at), 1 / (count + 1))


def besag_clifford(
    observed: float, statistics: Iterator[float], stop_at: int
) -> tuple[float, int, bool]:
    """The sequential p-value of Besag and Clifford (Biometrika, 1991), valid at every level.

    It is h / L if the L-th resample is the h-th to reach the observed value, with h = `stop_at`,
    and (g + 1) / (B + 1) if only g of all B do.
    """
    threshold = observed - TIE * max(observed, 1.0)
    reached = drawn = 0
    for drawn, value in enumerate(statistics, 1):
        reached += value >= threshold
        if reached == stop_at:
            return reached / drawn, drawn, False
    return (reached + 1) / (drawn + 1), drawn, reached == 0


def _at_least(batches: Iterator[Floats], count: int) -> Iterator[Floats]:
    while count > 0 and (batch := next(batches, None)) is not None:
        count -= len(batch)
        yield batch


class QuadraticForm:
    """T' Ω⁻¹ T with C from the completed rows, so that one factorisation serves every resample.

    If `centred`, T is taken less its mean over the first batch of resamples. Ω gives the weights
    up to `max_order`, past which a resample would cost more than it gains. Filling blurs near-exact
    relations between blocks, so Ω is shrunk towards the identity until no eigenvalue is below
    `min_eigenvalue`. Otherwise those directions would take over the statistic.
    """

    def __init__(
        self,
        omega: Omega,
        arrays: Arrays,
        *,
        centred: bool,
        max_order: int = 600,
        min_eigenvalue: float = 0.1,
    ) -> None:
        self.pilot_size = 1 if centred else 0
        self._scale, correlation = _correlation_of_completed(arrays)
        self._omega = omega = Omega(omega.indicators, correlation)
        small = omega.is_small and omega.df <= min(max_order, 2 * omega.indicators.sample.n)
        # Whether the weights leave out the dependence between blocks.
        self.blockwise = not (small or omega.is_identity)
        self._factor: Floats | None = None
        if small and not omega.is_identity:
            least = min(omega.smallest_eigenvalue_bound, min_eigenvalue)
            shrink = (min_eigenvalue - least) / (1 - least)
            shrunk = (1 - shrink) * omega.dense() + shrink * np.eye(omega.df)
            self._factor = np.linalg.inv(np.linalg.cholesky(shrunk))

    def fit(self, pilot: Sequence[Floats], excess_sd: Floats) -> float:
        self._centre = pilot[0].mean(axis=0) if pilot else np.zeros(1)
        return float(self(self._omega.indicators.sample.scores[None] / excess_sd)[0])

    def __call__(self, scores: Floats) -> Floats:
        t = self._omega.coordinates((scores - self._centre) * self._scale[:, None]).T
        if self._factor is not None:
            t = self._factor @ t
        forms: Floats = np.einsum("ij,ij->j", t, t)
        return forms


def _correlation_of_completed(arrays: Arrays) -> tuple[Floats, Correlation]:
    """1 / each variable's standard deviation, and their correlations."""
    x = arrays.x
    mean = x.mean(axis=0)
    covariance = x.T @ x / len(x) - np.outer(mean, mean)
    scale = np.where(covariance.diagonal() > 0, covariance.diagonal(), np.inf) ** -0.5
    correlation = covariance * scale * scale[:, None]
    np.fill_diagonal(correlation, 1.0)
    return scale, Correlation.repaired(correlation, arrays.blocks, 0.0)


class SearchStatistic:
    """-log of the least Bonferroni p-value among the pairs, the columns and the table.

    Its scale is fitted to the data and the first resamples together, and all pass through it
    alike, so the fit cannot make the test liberal. Where rows are alike, that includes the centre
    and spread of each score. The first `n_plain` features are not quick changes, and `stretched`
    is applied to all scores first.

    A test's adjusted p-value is the share of resamples in which any test is as strong as it is in
    the data: the single-step max-T of Westfall and Young (1993).
    """

    def __init__(
        self,
        scores: Scores,
        n_plain: int,
        stretched: Callable[[Floats], Floats] = np.asarray,
        *,
        rows_are_alike: bool,
    ) -> None:
        self._scores, self._plain, self._stretched = scores, slice(n_plain), stretched
        self._rows_are_alike = rows_are_alike
        # 255 resamples give a spread to within 5%. Fewer are taken if they would not fit in 64 MB.
        self.pilot_size = max(min(255, (1 << 23) // scores.z.size), 16)
        self.inflation: Floats | None = None  # of each score's spread, against permutations

    def fit(self, pilot: Sequence[Floats], excess_sd: Floats) -> float:
        observed = (self._scores.z * self._scores.sd).astype(float)[None]
        self._set_scale(self._stretched(np.concatenate([observed, *pilot])))
        self._squares, self._columns, best = self._strengths(self._z(observed) / excess_sd)
        self._own = [self._strength(k, part[0]) for k, part in enumerate(self._squares)]
        self._own.append(self._columns[0])
        self._reached = [np.ones(part.shape) for part in self._own]
        self._levels = np.unique(np.concatenate([part.ravel() for part in self._own]) - TIE)
        self._passed = np.zeros(len(self._levels) + 1)  # resamples, by the levels that they reach
        self._best = float(best[0])
        return self._best

    def __call__(self, scores: Floats) -> Floats:
        squares, columns, best = self._strengths(self._z(scores))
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
        if self._rows_are_alike:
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

    def _z(self, scores: Floats) -> Floats:
        z: Floats = (self._stretched(scores) - self._centre) * self._unit
        return z

    def _strengths(self, z: Floats) -> tuple[list[Floats], Floats, Floats]:
        """By resample: each family's squares, each column's best strength, the overall best."""
        from scipy.special import log_ndtr  # slow to import

        factor = self._shares.log_factor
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

    Without whitening, five causes are found 2 points less often on real tables.
    """
    values, vectors = np.linalg.eigh(correlation)
    root: Floats = vectors / np.sqrt(np.maximum(values, 0.0) + 1) @ vectors.T
    return root
