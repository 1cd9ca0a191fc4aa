"""The matrix Ω of the paper's Theorem 2, and quadratic forms in its inverse.

With u and r variables, v and s indicators, and sums over the rows,

    Ω_uv,rs = C_ur Σ g_uv g_rs,    g_uv = R_u (M_v − the mean of M_v where R_u = 1)

`Correlation` is the first factor, and `BlockIndicators` the second. A block is a set of variables
that are missing in the same rows, and so share their g.
"""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import dataclass
from functools import cached_property
from itertools import pairwise

import numpy as np

from pdmcar._methods.sample import Sample
from pdmcar._numerics import chunks
from pdmcar._progress import SILENT, Progress
from pdmcar._types import Bools, Floats, Ints

# An eigenvalue of a correlation matrix below this is an exact linear relation. Rounding error
# stays well under it, even for float32 data or an origin of 1e9.
EXACT = 1e-10
# Work over the patterns is cut into pieces of about so many numbers, which bounds its memory.
CHUNK_CELLS = 1 << 20
# Past this order, conjugate gradients are quicker than forming Ω.
DENSE_ORDER = 1500
MAX_ITERATIONS = 3000

Blocks = list[tuple[int, Ints]]  # as `Sample.blocks`


@dataclass(frozen=True)
class Correlation:
    """C in a basis without the exact relations among variables that share their holes."""

    basis: Floats  # variables × directions, orthonormal
    block: Ints  # each direction's block, ascending
    matrix: Floats  # directions × directions, positive definite
    smallest_eigenvalue: float  # before any repair
    noise: float  # the size of eigenvalue that pairwise estimates cannot tell from 0

    @classmethod
    def of_sample(cls, sample: Sample) -> Correlation:
        """Pairwise correlations, repaired where they contradict each other."""
        noise = float(np.mean(1 / sample.n_observed) - 1 / sample.n)
        return cls.repaired(sample.correlations, sample.blocks, noise)

    @classmethod
    def repaired(cls, correlation: Floats, blocks: Blocks, noise: float) -> Correlation:
        """Flip negative eigenvalues, raise those below `noise`, and restore the unit diagonal."""
        basis, block = _block_basis(correlation, blocks)
        matrix = basis.T @ correlation @ basis
        if len(blocks) == 1:
            # All variables have the same rows, so nothing is pairwise about the estimate.
            return cls(basis, block, matrix, float(matrix.diagonal().min()), 0.0)
        values, vectors = np.linalg.eigh(matrix)
        floor = max(noise, EXACT)
        if values[0] < floor:
            root = basis @ vectors * np.sqrt(np.maximum(np.abs(values), floor))
            root = basis.T @ (root / np.linalg.norm(root, axis=1, keepdims=True))
            matrix = root @ root.T
        return cls(basis, block, matrix, float(values[0]), noise)

    @cached_property
    def slices(self) -> list[slice]:
        """The directions of each block."""
        edges = np.searchsorted(self.block, np.arange(self.block[-1] + 2)).tolist()
        return [slice(*edge) for edge in pairwise(edges)]

    @cached_property
    def whitened(self) -> tuple[Floats, Floats]:
        """Weights (variables × directions) that make each block's C the identity; the new C."""
        weights = np.diag(self.matrix.diagonal() ** -0.5)
        for part in self.slices:
            if part.stop - part.start > 1:
                values, vectors = np.linalg.eigh(self.matrix[part, part])
                weights[part, part] = vectors / np.sqrt(np.maximum(values, EXACT / 100))
        return self.basis @ weights, weights.T @ self.matrix @ weights


def _block_basis(correlation: Floats, blocks: Blocks) -> tuple[Floats, Ints]:
    """Each block's eigenvectors, without its exact relations, and the block of each."""
    basis = np.zeros(correlation.shape)
    block: list[int] = []
    for b, (_, members) in enumerate(blocks):
        if len(members) == 1:
            basis[members[0], len(block)] = 1.0
            block.append(b)
            continue
        values, vectors = np.linalg.eigh(correlation[members][:, members])
        vectors = vectors[:, values > EXACT]
        basis[members, len(block) : len(block) + vectors.shape[1]] = vectors
        block += [b] * vectors.shape[1]
    return basis[:, : len(block)], np.array(block)


class BlockIndicators:
    """g_bv = R_b (M_v - a_bv) for each block b of variables with the same holes."""

    def __init__(self, sample: Sample, progress: Progress = SILENT) -> None:
        self.sample, self._progress = sample, progress
        self.own: Ints = np.array([v for v, _ in sample.blocks])
        first = [members[0] for _, members in sample.blocks]
        self.n_observed = sample.n_observed[first]
        self.n_lacking = sample.n_lacking[first]
        self.share: Floats = self.n_lacking / self.n_observed[:, None]  # a_bv
        self.varies: Bools = sample.indicator_squares[first] > 0

    @cached_property
    def triples(self) -> Ints:
        """Σ M_b M_v M_s: blocks × (q + 1) × (q + 1), summed over the few rows that lack b."""
        width, dtype = self.sample.q + 1, np.int32 if self.sample.n < 2**31 else np.int64
        triples = np.empty((len(self.own), width, width), dtype=dtype)
        for b in self._progress.track(range(len(self.own)), "Counting missing values"):
            triples[b] = self.sample.missing_with(self.own[b])
        return triples

    @cached_property
    def whitened(self) -> tuple[Floats, Bools]:
        """Weights (blocks × q × q) that make Σ g_b g_b' the identity, and which of them count.

        The number that count is the rank of Cov(the other indicators | R_b = 1).
        """
        q, triples = self.sample.q, self.triples
        weights = np.empty((len(self.own), q, q))
        kept = np.empty((len(self.own), q), dtype=bool)
        batches = chunks(len(self.own), CHUNK_CELLS // q**2)
        for part in self._progress.track(batches, "Factorising"):
            n, lacking = self.n_observed[part, None, None], self.n_lacking[part]
            both = self.sample.both_missing[:q, :q] - triples[part, :q, :q]
            gram = (n * both - lacking[:, :, None] * lacking[:, None, :]) / n
            scale = np.where(self.varies[part], gram.diagonal(axis1=1, axis2=2), np.inf) ** -0.5
            gram *= scale[:, :, None] * scale[:, None, :]
            weights[part], kept[part] = _inverse_roots(gram, self.varies[part])
            weights[part] *= scale[:, :, None]
        return weights, kept

    def design(self, patterns: slice) -> Floats:
        """The whitened g of each pattern: blocks × patterns × q."""
        holes = self.sample.holes[patterns]
        centred = holes[:, :-1] - self.share[:, None, :]
        centred *= ~holes.T[self.own, :, None]
        design: Floats = centred @ self.whitened[0]
        return design

    def squared_leverages(self) -> Floats:
        """Σ_i h_i² of each block, with h_i the leverage of row i in its g."""
        sample, total = self.sample, np.zeros(len(self.own))
        for b in self._progress.track(range(len(total)), "Judging reliability"):
            seen = np.flatnonzero(~sample.holes_by_indicator[self.own[b]])
            whiten = self.whitened[0][b]
            # The indicator that is never missing lends its place to the constant.
            weights = np.vstack([whiten, -self.share[b] @ whiten])
            for part in chunks(len(seen), max(CHUNK_CELLS // 64 // sample.q, 512)):
                holes = sample.holes.take(seen[part], axis=0).astype(float)
                holes[:, -1] = 1.0
                g = holes @ weights
                total[b] += np.einsum("kv,kv->k", g, g) ** 2 @ sample.counts[seen[part]]
        return total

    def column_gram(self, v: int) -> Floats:
        """Σ g_bv g_cv between all blocks b and c, for one indicator v."""
        both, own = self.sample.both_missing, self.own
        lacking = both[v, v] - both[v, own] - both[v, own, None] + self.triples[:, v, own]
        a = self.share[:, v]
        gram: Floats = lacking * (1 - a - a[:, None]) + self._together * a * a[:, None]
        return gram

    @cached_property
    def _together(self) -> Floats:
        """The rows that have both of two blocks."""
        both = self.sample.both_missing[self.own][:, self.own]
        together: Floats = self.sample.n - both.diagonal() - both.diagonal()[:, None] + both
        return together


def _inverse_roots(grams: Floats, varies: Bools) -> tuple[Floats, Bools]:
    """W with W' G W = I on each G's range, and the columns of W that are not 0."""
    # On fewer indicators, NumPy's one call for all blocks beats a loop over them.
    if len(varies[0]) >= 40 and (roots := _by_cholesky(grams, varies)) is not None:
        return roots, varies
    values, vectors = np.linalg.eigh(grams)
    # The matrices are scaled from exact integers. Two columns whose holes differ in one row of a
    # billion still give an eigenvalue above this.
    kept = values > 1e-11
    return vectors * np.where(kept, values, np.inf)[:, None, :] ** -0.5, kept


def _by_cholesky(grams: Floats, varies: Bools) -> Floats | None:
    """Several times quicker than eigenvalues, but only for a rank that is clearly full."""
    from scipy.linalg import lapack  # slow to import

    roots = np.empty(grams.shape)
    for root, gram, used in zip(roots, grams, varies, strict=True):
        factor, failed = lapack.dpotrf(gram + np.diag(~used))
        if failed or factor.diagonal().min() < 1e-3:
            return None
        root[:] = lapack.dtrtri(factor)[0] * used
    return roots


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
        """Whether there is a single block, so that whitening has left nothing."""
        return len(self.indicators.own) == 1

    @property
    def is_small(self) -> bool:
        """Whether Ω is quick to form, by its order and by the work of summing over patterns."""
        patterns = len(self.indicators.sample.counts)
        work = patterns * float(self.indicators.whitened[1].sum()) ** 2
        return self.df <= DENSE_ORDER and work <= 1e10

    def coordinates(self, scores: Floats) -> Floats:
        """Scores (... × variables × q) as vectors (... × df)."""
        return self._by_block(self.weights.T @ scores, self.indicators.whitened[0])[..., self.kept]

    def dense(self) -> Floats:
        """Ω itself: df × df."""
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
    """The form n T' Ω⁺ T, and whether it converged. The paper's T and Ω are our sums / (n - 1)."""
    sample = omega.indicators.sample
    t, converged = omega.coordinates(sample.scores), True
    if omega.is_identity:
        form = float(t @ t)
    elif omega.is_small:
        form = max(float(t @ np.linalg.solve(omega.dense(), t)), 0.0)
    else:
        form, converged = _conjugate_gradients(omega, t, progress)
    return form * sample.n / (sample.n - 1), converged


def column_tests(omega: Omega, progress: Progress = SILENT) -> tuple[Floats, Ints]:
    """An2's quadratic form on the pairs (·, v) alone, and its df, for each indicator v."""
    indicators, block = omega.indicators, omega.correlation.block
    sample = indicators.sample
    scores, varies = omega.weights.T @ sample.scores, indicators.varies[block]
    forms = np.zeros(sample.q)
    for v in progress.track(range(sample.q), "Testing columns"):
        used = varies[:, v]
        t, gram = scores[used, v], indicators.column_gram(v)
        if omega.is_identity:
            forms[v] = t @ t / gram[0, 0] if len(t) else 0.0
        elif len(t):
            covariance = omega.c[used][:, used] * gram[block[used]][:, block[used]]
            forms[v] = t @ np.linalg.solve(covariance, t)
    return np.maximum(forms, 0.0) * sample.n / (sample.n - 1), varies.sum(axis=0)


def _conjugate_gradients(omega: Omega, t: Floats, progress: Progress) -> tuple[float, bool]:
    """The form t' Ω⁻¹ t, which the iteration approaches from below; and whether it arrived.

    SciPy's `cg` stops on the residual of a solution. Only the quadratic form is wanted here,
    whose error is at most |residual|² over the smallest eigenvalue: that takes half the steps.
    Eight steps in single precision give a rough x first. For any x, with r = t - Ω x, the form is
    exactly x' (t + r) + r' Ω⁻¹ r.
    """
    rough = _iterate(omega, t, 0.0, np.float32, range(min(8, MAX_ITERATIONS)))[0]
    residual = t - omega.times(rough)
    steps = progress.track(iter(range(MAX_ITERATIONS)), "Solving")
    return _iterate(omega, residual, float(rough @ (t + residual)), np.float64, steps)[1:]


def _iterate(
    omega: Omega, t: Floats, form: float, dtype: type[np.floating], steps: Iterable[int]
) -> tuple[Floats, float, bool]:
    """Ω⁻¹ t, `form` + t' Ω⁻¹ t, and whether the steps gave that to eleven digits."""
    solution, residual, direction, size = np.zeros(len(t)), t.copy(), t.copy(), float(t @ t)
    for _ in steps:
        if size <= 1e-11 * form * omega.smallest_eigenvalue_bound:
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
