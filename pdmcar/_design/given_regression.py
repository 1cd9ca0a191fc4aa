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
    """`terms` is None, or a CSR array of rows × terms with equally many entries in each row."""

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
        return self._products(slice(None))

    def _products(self, rows: Ints | slice) -> tuple[Floats, Any]:
        """Over these rows: B' B, and the sums of B by group, which are sparse if they are many."""
        from scipy import sparse  # slow to import

        n, width = self._terms.shape
        places, values = (a.reshape(n, -1)[rows] for a in (self._terms.indices, self._terms.data))
        cells = np.repeat(self._groups[rows].astype(np.int32), places.shape[1]), places.ravel()
        shape = len(self._sizes), width
        sums = sparse.coo_array((values.ravel(), cells), shape=shape)
        is_small = shape[0] * width <= 1 << 22
        return _gram(places, values, width), sums.toarray() if is_small else sums.tocsr()

    def _factorised(self, lacking: Ints, sizes: Ints) -> Solver:
        from scipy import linalg  # slow to import

        gram, sums = self._all_products
        if len(lacking):
            lost_gram, lost_sums = self._products(lacking)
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


def _gram(places: Ints, values: Floats, width: int) -> Floats:
    """B' B from the entries of B's rows. SciPy's sparse product takes twice as long."""
    half = np.zeros(width * width)
    for rows in chunks(len(places), 1 << 12):  # pieces stay in the processor's cache
        at, x = places[rows].T.astype(np.intp, order="C"), values[rows].T.copy()
        for k in range(len(at)):
            cells, products = at[k] * width + at[k:], x[k] * x[k:]
            half += np.bincount(cells.ravel(), products.ravel(), len(half))
    square = half.reshape(width, width)
    gram: Floats = square + square.T - np.diag(square.diagonal())
    return gram
