"""Little's (1988) test, with its normal estimates by accelerated EM."""

from __future__ import annotations

from functools import cached_property
from typing import NamedTuple

import numpy as np

from pdmcar._methods.doubts import Doubt, size_doubts, skew_doubts
from pdmcar._methods.limits import Limit
from pdmcar._methods.method import Method, Statistic
from pdmcar._methods.moments import PatternSums, unpack
from pdmcar._methods.omega import Correlation
from pdmcar._methods.sample import Sample
from pdmcar._numerics import chunks
from pdmcar._progress import SILENT, Progress
from pdmcar._types import Bools, Floats, Ints

MAX_CYCLES = 300


class Little(Method):
    """How far the patterns' means lie from the maximum-likelihood estimate of the overall mean."""

    name = "little"
    title = "Little's test"
    limit = Limit(incomplete=100, variables=500, pairs=50_000, wider="An2")
    needs_pattern_sums = True

    def compute(self) -> Statistic:
        return self._fitted[0]

    def doubts(self) -> list[Doubt]:
        sample, ((_, df, converged), is_singular) = self.sample, self._fitted
        doubts = []
        if not converged:
            doubts.append(Doubt("not-converged"))
        if is_singular:
            doubts.append(Doubt("singular"))
        # The means of patterns are compared, so a row's leverage is 1 / the rows of its pattern.
        leverages = (1 / sample.counts) @ ~sample.holes[:, sample.own]
        return doubts + (size_doubts(sample, df) or skew_doubts(sample, leverages, df))

    @cached_property
    def _fitted(self) -> tuple[Statistic, bool]:
        assert self.pattern_sums is not None
        return _fit(self.sample, self.pattern_sums, self.progress)


def _fit(sample: Sample, sums: PatternSums, progress: Progress) -> tuple[Statistic, bool]:
    """d² = Σ_k n_k (ȳ_k - μ)' Σ⁻¹ (ȳ_k - μ), with μ and Σ from EM; and whether Σ is singular."""
    # d² is the same in any basis of the variables that share their holes. This one has no
    # exact relations within a block, such as that of a full set of dummies.
    correlation = Correlation.repaired(sample.correlations, sample.blocks, noise=0.0)
    weights, start = correlation.whitened
    own = np.array([v for v, _ in sample.blocks])[correlation.block]
    missing = sample.holes[:, own]

    filled = ~unpack(sums.keys, sample.filled_columns).all(axis=1)
    keys, factors = sums.keys[filled], sums.factors[filled]
    starts = np.flatnonzero(np.r_[True, (keys[1:] != keys[:-1]).any(axis=1)])
    ones, observed = factors[:, -1:], ~unpack(keys, sums.owners[sample.variables])
    standardised = (factors[:, sample.variables] - ones * sample.mean) / sample.sd * observed

    model = _NormalModel(np.hstack([standardised @ weights, ones]), starts, missing, sample.counts)
    fit = model.fit(0.95 * start + 0.05 * np.eye(len(start)), progress)
    values, vectors = np.linalg.eigh(fit.covariance)
    # EM creeps towards a singular Σ, so its zero eigenvalues are only this near to zero.
    relations = vectors[:, values < 1e-6]
    statistic = Statistic(model.distance(fit), _df(missing, relations), fit.converged)
    return statistic, relations.size > 0


def _df(missing: Bools, relations: Floats) -> int:
    """Σ_k rank(pattern k's part of Σ) - rank Σ, where `relations` spans Σ's null space."""
    d, nullity = relations.shape
    ranks = int((~missing).sum())
    if nullity:
        # A relation lowers a pattern's rank if it involves none of the pattern's holes.
        broken = (np.linalg.matrix_rank(relations[m], tol=1e-3) for m in missing if m.any())
        ranks -= nullity * len(missing) - int(sum(broken))
    return int(ranks - (d - nullity))


class _Estimates(NamedTuple):
    mean: Floats
    covariance: Floats
    converged: bool


class _NormalModel:
    """EM on the factors of `PatternSums`, which stand in for the rows in every linear step.

    The parameters are one matrix: Σ, with μ as a last row.
    """

    def __init__(self, factors: Floats, starts: Ints, missing: Bools, counts: Floats) -> None:
        self.n, self.d = counts.sum(), missing.shape[1]
        lengths = np.diff(starts, append=len(factors))
        self._batches = [
            _Batch(factors, starts[part], lengths[part], missing[part], counts[part])
            for part in _like_sizes(lengths, missing)
        ]

    def fit(
        self, start: Floats, progress: Progress = SILENT, tolerance: float = 1e-8
    ) -> _Estimates:
        """SQUAREM (Varadhan and Roland, 2008): two EM steps, a leap along them, and a third."""
        theta, reach = np.vstack([start, np.zeros(self.d)]), 4.0
        for _ in progress.track(iter(range(MAX_CYCLES)), "EM"):
            first = self._step(theta)
            change = first - theta
            if np.abs(change).max() < tolerance:
                return _Estimates(first[-1], first[:-1], converged=True)
            second = self._step(first)
            bend = second - first - change
            length = min(float(np.linalg.norm(change) / (np.linalg.norm(bend) + 1e-300)), reach)
            leap = theta + 2 * length * change + length**2 * bend
            theta = second
            if length <= 1:
                continue
            if np.linalg.eigvalsh(leap[:-1])[0] > 0:
                landed = self._step(leap)
                if np.abs(landed - leap).max() < 2 * np.abs(change).max():
                    theta, reach = landed, max(reach, 4 * length)
                    continue
            reach = max(length / 4, 1.5)
        return _Estimates(theta[-1], theta[:-1], converged=False)

    def distance(self, fit: _Estimates) -> float:
        """Σ n_k (ȳ_k - μ)' Σ⁻¹ (ȳ_k - μ), each pattern over its observed variables.

        A deviation whose holes hold their conditional means has, under the whole of Σ, the
        Mahalanobis length that its observed part has under its part of Σ.
        """
        mean, root = self._padded(np.vstack([fit.covariance, fit.mean]))
        total = 0.0
        for batch in self._batches:
            deviations, _ = batch.deviations(mean, root @ root.T)
            sums = (deviations * batch.ones[:, None]).reshape(batch.x.shape).sum(axis=1)
            total += float(((sums @ root) ** 2).sum(axis=1) @ (1 / batch.counts))
        return total

    def _padded(self, theta: Floats) -> tuple[Floats, Floats]:
        """μ and a root of Σ⁻¹, with zeros for the variable that padding points at."""
        values, vectors = np.linalg.eigh(theta[:-1])
        mean, root = np.zeros(self.d + 1), np.zeros((self.d + 1, self.d))
        # The likelihood is unbounded where columns are exactly collinear, so Σ is held above 0.
        mean[:-1], root[:-1] = theta[-1], vectors / np.sqrt(np.maximum(values, 1e-8))
        return mean, root

    def _step(self, theta: Floats) -> Floats:
        """One step of EM: the mean and covariance of the rows, with the holes' expectations."""
        mean, root = self._padded(theta)
        precision = root @ root.T
        sums, products = np.zeros(len(mean)), np.zeros(precision.shape)
        for batch in self._batches:
            deviations, residual = batch.deviations(mean, precision)
            weighted = (residual * batch.counts[:, None, None]).ravel()
            unseen = np.bincount(batch.hole_pairs.ravel(), weighted, precision.size)
            sums += batch.ones @ deviations
            products += deviations.T @ deviations + unseen.reshape(precision.shape)
        move = sums[:-1] / self.n
        updated = np.empty(theta.shape)
        updated[:-1] = products[:-1, :-1] / self.n - move * move[:, None]
        updated[-1] = theta[-1] + move
        return updated


class _Batch:
    """Patterns of like size, padded to one shape so that NumPy treats them all at once.

    Padding rows are zero. Padding holes point at variable d, which does not exist.
    """

    def __init__(
        self, factors: Floats, starts: Ints, lengths: Ints, missing: Bools, counts: Floats
    ) -> None:
        d = missing.shape[1]
        row = np.arange(lengths.max())
        real_rows = (row < lengths[:, None])[..., None]
        self.x = factors.take(starts[:, None] + row, axis=0, mode="clip") * real_rows
        self.ones = self.x[..., -1].flatten()
        self.x[..., -1] = 0.0
        self.counts = counts
        # The weight with which each cell holds the mean: 0 at the holes.
        self.loading = np.zeros(self.x.shape)
        self.loading[..., :d] = self.ones.reshape(len(starts), -1, 1) * ~missing[:, None, :]

        n_holes = missing.sum(axis=1)
        real = np.arange(n_holes.max()) < n_holes[:, None]
        hole = np.where(real, np.argsort(~missing, axis=1, kind="stable")[:, : real.shape[1]], d)
        self.padding = np.eye(real.shape[1]) * ~real[:, None, :]
        self.hole_pairs = hole[:, :, None] * (d + 1) + hole[:, None, :]
        self.hole_cells = (
            np.arange(len(self.ones)).reshape(-1, len(row), 1) * (d + 1) + hole[:, None]
        )

    def deviations(self, mean: Floats, precision: Floats) -> tuple[Floats, Floats]:
        """E[x - μ | observed] of every row, and Cov(holes | observed) of every pattern."""
        deviations = (self.x - self.loading * mean).reshape(len(self.ones), -1)
        residual = np.linalg.inv(precision.take(self.hole_pairs) + self.padding)
        pull = (deviations @ precision).take(self.hole_cells)
        deviations.put(self.hole_cells, -(pull @ residual))
        return deviations, residual


def _like_sizes(
    lengths: Ints, missing: Bools, *, min_cells: int = 1 << 13, max_cells: int = 1 << 19
) -> list[Ints]:
    """Batches of patterns that need little padding. Under `min_cells`, there is only one."""
    n_holes, d = missing.sum(axis=1), missing.shape[1]
    if len(lengths) * max(lengths.max(), d) * d <= min_cells:
        return [np.arange(len(lengths))]
    size = np.ceil(np.log2(lengths)) * 1000 + np.ceil(3 * np.log2(n_holes + 1))
    batches: list[Ints] = []
    for value in np.unique(size):
        alike = np.flatnonzero(size == value)
        cells = int(lengths[alike].max() * d + n_holes[alike].max() ** 2)
        batches += [alike[part] for part in chunks(len(alike), max_cells // cells)]
    return batches
