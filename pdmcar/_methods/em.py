"""Normal maximum-likelihood estimates from incomplete rows, by accelerated EM."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from pdmcar._chunks import chunks
from pdmcar._progress import SILENT, Progress
from pdmcar._types import Bools, Floats, Ints

# The likelihood is unbounded where columns are exactly collinear, so Σ is held above this.
_LEAST_EIGENVALUE = 1e-8
_TOLERANCE = 1e-8
MOST_CYCLES = 300
_BATCH_CELLS = 1 << 19
_TINY_CELLS = 1 << 13


class Fit(NamedTuple):
    mean: Floats
    covariance: Floats
    converged: bool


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


class NormalModel:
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

    def fit(self, start: Floats, progress: Progress = SILENT) -> Fit:
        """SQUAREM (Varadhan and Roland, 2008): two EM steps, a leap along them, and a third."""
        theta, reach = np.vstack([start, np.zeros(self.d)]), 4.0
        for _ in progress.track(iter(range(MOST_CYCLES)), "EM"):
            first = self._step(theta)
            change = first - theta
            if np.abs(change).max() < _TOLERANCE:
                return Fit(first[-1], first[:-1], True)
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
        return Fit(theta[-1], theta[:-1], False)

    def distance(self, fit: Fit) -> float:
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
        mean[:-1], root[:-1] = theta[-1], vectors / np.sqrt(np.maximum(values, _LEAST_EIGENVALUE))
        return mean, root

    def _step(self, theta: Floats) -> Floats:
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
        updated[:-1], updated[-1] = (
            products[:-1, :-1] / self.n - move * move[:, None],
            theta[-1] + move,
        )
        return updated


def _like_sizes(lengths: Ints, missing: Bools) -> list[Ints]:
    """Batches of patterns that need little padding. A tiny problem is a single batch."""
    n_holes, d = missing.sum(axis=1), missing.shape[1]
    if len(lengths) * max(lengths.max(), d) * d <= _TINY_CELLS:
        return [np.arange(len(lengths))]
    size = np.ceil(np.log2(lengths)) * 1000 + np.ceil(3 * np.log2(n_holes + 1))
    batches: list[Ints] = []
    for value in np.unique(size):
        alike = np.flatnonzero(size == value)
        cells = int(lengths[alike].max() * d + n_holes[alike].max() ** 2)
        batches += [alike[part] for part in chunks(len(alike), _BATCH_CELLS // cells)]
    return batches
