"""The matrix Ω of the paper's Theorem 2, and quadratic forms in its inverse."""

from __future__ import annotations

from collections.abc import Iterable
from functools import cached_property

import numpy as np

from pdmcar._chunks import chunks
from pdmcar._methods.omega.correlation import Correlation
from pdmcar._methods.omega.indicators import CHUNK_CELLS, BlockIndicators
from pdmcar._progress import SILENT, Progress
from pdmcar._types import Floats

# Ω is formed up to this order, if summing it over the patterns takes no more multiplications
# than this. Past either, conjugate gradients are quicker.
DENSE_ORDER = 1500
_DENSE_WORK = 1e10
MOST_ITERATIONS = 3000
_ROUGH_ITERATIONS = 8
_RELATIVE_ERROR = 1e-11


class Omega:
    """Ω_uv,rs = C_ur Σ g_uv g_rs, in coordinates where it has full rank.

    Within a block of variables with the same holes, Ω is the Kronecker product of their C and
    of Σ g g'. Whitening both factors drops the null space and leaves the identity. What is left
    of Ω is the dependence between blocks, and it is no worse conditioned than C. With a single
    block, as in An, nothing is left.
    """

    def __init__(self, indicators: BlockIndicators, correlation: Correlation) -> None:
        self.indicators, self.correlation = indicators, correlation
        self.weights, self.c = correlation.whitened
        self.kept = indicators.whitened[1][correlation.block]
        self.df = int(self.kept.sum())

    @property
    def is_identity(self) -> bool:
        return len(self.indicators.own) == 1

    @property
    def is_small(self) -> bool:
        patterns = len(self.indicators.sample.counts)
        work = patterns * float(self.indicators.whitened[1].sum()) ** 2
        return self.df <= DENSE_ORDER and work <= _DENSE_WORK

    def coordinates(self, scores: Floats) -> Floats:
        """Scores (... × variables × q) as vectors (... × df)."""
        return self._by_block(self.weights.T @ scores, self.indicators.whitened[0])[..., self.kept]

    def dense(self) -> Floats:
        sample, kept = self.indicators.sample, self.indicators.whitened[1]
        gram = np.zeros((kept.sum(),) * 2)
        for patterns in chunks(len(sample.counts), CHUNK_CELLS // kept.size):
            design = self.indicators.design(patterns).transpose(0, 2, 1)[kept]
            design *= np.sqrt(sample.counts[patterns])
            gram += design @ design.T
        place = (np.cumsum(kept) - 1).reshape(kept.shape)[self.correlation.block][self.kept]
        direction = np.nonzero(self.kept)[0]
        omega: Floats = self.c[direction][:, direction] * gram[place][:, place]
        return omega

    def times(self, vector: Floats, dtype: type[np.floating] = np.float64) -> Floats:
        """Ω @ vector by three matrix products over the patterns, without Ω."""
        sample, block = self.indicators.sample, self.correlation.block
        whiten, share = self.indicators.whitened[0], self.indicators.share[block]
        padded = np.zeros(self.kept.shape)
        padded[self.kept] = vector
        slopes = self._by_block(padded, whiten.transpose(0, 2, 1))
        # The indicator that is never missing lends its place to the constant.
        slopes = np.column_stack([slopes, -(slopes * share).sum(axis=1)]).astype(dtype)
        c = self.c.astype(dtype)
        total, own = np.zeros(slopes.shape), self.indicators.own[block]
        for patterns in chunks(len(sample.counts), max(CHUNK_CELLS // 32 // len(own), 512)):
            holes = sample.holes_by_indicator[:, patterns].astype(dtype)
            observed = 1.0 - holes[own]
            holes[-1] = 1.0
            values = slopes @ holes
            values *= observed
            values = c @ values
            values *= observed
            holes *= sample.counts[patterns].astype(dtype)
            total += values @ holes.T
        return self._by_block(total[:, :-1] - total[:, -1:] * share, whiten)[self.kept]

    @cached_property
    def smallest_eigenvalue_bound(self) -> float:
        """By Schur's product theorem, no eigenvalue of Ω is below those of C."""
        return max(float(np.linalg.eigvalsh(self.c)[0]), 1e-14)

    def _by_block(self, rows: Floats, matrices: Floats) -> Floats:
        """Each direction's row (... × directions × q) times the matrix of its block."""
        if rows.shape[-2] == len(matrices):
            stacked = rows.reshape(-1, *rows.shape[-2:]).swapaxes(0, 1) @ matrices
            return stacked.swapaxes(0, 1).reshape(rows.shape)
        result = np.empty(rows.shape)
        for part, matrix in zip(self.correlation.slices, matrices, strict=True):
            block = rows[..., part, :]
            result[..., part, :] = (block.reshape(-1, len(matrix)) @ matrix).reshape(block.shape)
        return result


def quadratic_form(omega: Omega, progress: Progress = SILENT) -> tuple[float, bool]:
    """n T' Ω⁺ T, and whether it converged. The paper's T and Ω are our sums divided by n - 1."""
    sample = omega.indicators.sample
    t, converged = omega.coordinates(sample.scores), True
    if omega.is_identity:
        form = float(t @ t)
    elif omega.is_small:
        form = max(float(t @ np.linalg.solve(omega.dense(), t)), 0.0)
    else:
        form, converged = _conjugate_gradients(omega, t, progress)
    return form * sample.n / (sample.n - 1), converged


def _conjugate_gradients(omega: Omega, t: Floats, progress: Progress) -> tuple[float, bool]:
    """t' Ω⁻¹ t, which the iteration approaches from below; and whether it arrived.

    SciPy's `cg` stops on the residual of a solution. Only the quadratic form is wanted here,
    whose error is at most |residual|² over the smallest eigenvalue: that takes half the steps.
    Single precision gives a rough x first. For any x, with r = t - Ω x, the form is exactly
    x' (t + r) + r' Ω⁻¹ r.
    """
    rough = _iterate(omega, t, 0.0, np.float32, range(min(_ROUGH_ITERATIONS, MOST_ITERATIONS)))[0]
    residual = t - omega.times(rough)
    steps = progress.track(iter(range(MOST_ITERATIONS)), "Solving")
    return _iterate(omega, residual, float(rough @ (t + residual)), np.float64, steps)[1:]


def _iterate(
    omega: Omega, t: Floats, form: float, dtype: type[np.floating], steps: Iterable[int]
) -> tuple[Floats, float, bool]:
    """Ω⁻¹ t, `form` + t' Ω⁻¹ t, and whether the steps were enough."""
    solution, residual, direction, size = np.zeros(len(t)), t.copy(), t.copy(), float(t @ t)
    for _ in steps:
        if size <= _RELATIVE_ERROR * form * omega.smallest_eigenvalue_bound:
            return solution, form, True
        image = omega.times(direction, dtype)
        curvature = float(direction @ image)
        if curvature <= 0:
            break
        step = size / curvature
        form += step * size
        solution += step * direction
        residual -= step * image
        size, previous = float(residual @ residual), size
        direction = residual + size / previous * direction
    return solution, form, False
