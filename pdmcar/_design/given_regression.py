"""Least squares on one intercept for each group and on further terms, over the observed rows.

The intercepts are absorbed by group means, and never become columns. With B the terms and W the
centring within groups, the slopes solve (B' W B) β = B' W x, and the residual is W (x - B β).
"""

from __future__ import annotations

from collections.abc import Callable
from functools import cached_property
from typing import Any

import numpy as np

from pdmcar._chunks import chunks
from pdmcar._types import Bools, Floats, Ints

# Up to this many terms, one factorisation for each incomplete column is quicker than iterating.
_MOST_FACTORISED = 600
# Terms may repeat each other. On a unit diagonal, this ridge is well above the rounding error.
_RIDGE = 1e-9
# Labels that cross at random take some 30 steps, and those that form long chains take hundreds.
_MOST_STEPS = 2000
# A residual with less than this share of the sum of squares is rounding error.
NOTHING_LEFT = 1e-14

Solver = Callable[[Floats], Floats]


class Regression:
    """`terms` is a sparse array of rows × terms, or None."""

    def __init__(self, groups: Ints, terms: Any) -> None:
        self._groups, self._terms = groups, terms
        self._sizes = np.bincount(groups)
        self._solvers: dict[bytes, Solver] = {}
        self.converged = True

    def residuals(self, x: Floats, holes: Bools) -> Floats:
        """Variables × rows, adjusted over the rows that have them, and 0 on the others."""
        seen, groups = ~holes, self._groups
        x = np.where(seen, x, 0.0)
        x -= x.sum(axis=1, keepdims=True) / max(np.count_nonzero(seen), 1)
        x *= seen
        before = np.einsum("ij,ij->i", x, x)
        lacking = np.flatnonzero(holes)
        sizes = np.maximum(self._sizes - np.bincount(groups[lacking], None, len(self._sizes)), 1)

        def centred(row: Floats) -> Floats:
            row[lacking] = 0.0
            row -= (np.bincount(groups, row) / sizes).take(groups)
            row[lacking] = 0.0
            return row

        for row in x:
            centred(row)
        if self._terms is not None:
            key = np.packbits(holes).tobytes()
            if key not in self._solvers and self._terms.shape[1] <= _MOST_FACTORISED:
                self._solvers[key] = self._factorised(lacking, sizes)
            solve = self._solvers.get(key) or self._iterated(centred)
            for row in x:
                row -= centred(self._terms @ (self._scale * solve(self._scaled_sums(row))))
        x[np.einsum("ij,ij->i", x, x) <= NOTHING_LEFT * before] = 0.0
        return x

    def _scaled_sums(self, row: Floats) -> Floats:
        sums: Floats = self._scale * (self._terms.T @ row)
        return sums

    @cached_property
    def _scale(self) -> Floats:
        """What gives each term a sum of squares of 1."""
        terms = self._terms
        if terms.shape[1] <= _MOST_FACTORISED:
            squares = self._all_products[0].diagonal()
        else:
            squares = terms.power(2).sum(axis=0)
        return np.where(squares > 0, squares, np.inf) ** -0.5

    @cached_property
    def _all_products(self) -> tuple[Floats, Any]:
        return self._products(self._terms, self._groups)

    def _products(self, terms: Any, groups: Ints) -> tuple[Floats, Any]:
        """B' B, and the sparse sums of B by group."""
        from scipy import sparse  # slow to import

        n, width = terms.shape
        gram = np.zeros((width, width))
        for rows in chunks(n, 1 << 14):  # pieces stay in the processor's cache
            part = terms[rows] if n > 1 << 14 else terms
            gram += (part.T @ part).toarray()
        cells = np.repeat(groups.astype(np.int32), np.diff(terms.indptr)), terms.indices
        shape = len(self._sizes), width
        sums = sparse.coo_array((terms.data, cells), shape=shape)
        return gram, sums.toarray() if shape[0] * width <= 1 << 22 else sums.tocsr()

    def _factorised(self, lacking: Ints, sizes: Ints) -> Solver:
        from scipy import linalg  # slow to import

        gram, sums = self._all_products
        if len(lacking):
            lost_gram, lost_sums = self._products(self._terms[lacking], self._groups[lacking])
            gram, sums = gram - lost_gram, sums - lost_sums
        root = sums * sizes[:, None] ** -0.5
        within = np.asarray(gram - root.T @ root)
        within *= self._scale * self._scale[:, None]
        factor = linalg.cho_factor(within + _RIDGE * np.eye(len(within)), check_finite=False)

        def solve(right: Floats) -> Floats:
            # The second solution takes the ridge's shrinkage back out of the first.
            first = linalg.cho_solve(factor, right, check_finite=False)
            return np.asarray(first + _RIDGE * linalg.cho_solve(factor, first, check_finite=False))

        return solve

    def _iterated(self, centred: Callable[[Floats], Floats]) -> Solver:
        """Each label's means are taken out again and again, in steps of conjugate gradients."""
        from scipy.sparse import linalg  # slow to import

        def product(slopes: Floats) -> Floats:
            fitted = centred(self._terms @ (self._scale * slopes))
            return self._scaled_sums(fitted) + _RIDGE * slopes

        within = linalg.LinearOperator((len(self._scale),) * 2, product, dtype=float)

        def solve(right: Floats) -> Floats:
            slopes, failed = linalg.cg(within, right, rtol=1e-9, maxiter=_MOST_STEPS)
            self.converged &= not failed
            return np.asarray(slopes)

        return solve
