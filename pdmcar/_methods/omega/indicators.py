"""The part of Ω that depends on the holes alone: the centred indicators g of each block."""

from __future__ import annotations

from functools import cached_property

import numpy as np

from pdmcar._chunks import chunks
from pdmcar._moments.sample import Sample
from pdmcar._progress import SILENT, Progress
from pdmcar._types import Bools, Floats, Ints

# The matrices judged here are scaled from exact integers. Two columns whose holes differ in one
# row of a billion still give an eigenvalue above this.
_RANK_TOLERANCE = 1e-11
CHUNK_CELLS = 1 << 20
_LEAST_CHOLESKY = 40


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
    if len(varies[0]) >= _LEAST_CHOLESKY and (roots := _by_cholesky(grams, varies)) is not None:
        return roots, varies
    values, vectors = np.linalg.eigh(grams)
    kept = values > _RANK_TOLERANCE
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
