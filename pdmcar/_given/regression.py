"""Least squares with a fixed effect for each stratum and sparse further terms, on observed rows.

The fixed effects are absorbed by the strata's means, and never become columns. With B the terms and
W the centring within strata, the slopes solve (B′ W B) β = B′ W x, and the residual is W (x − B β).
"""

from __future__ import annotations

from collections.abc import Callable
from functools import cached_property
from typing import Any

import numpy as np

from pdmcar._numerics import Groups, chunks
from pdmcar._types import Bools, Floats, Ints

# Up to this many terms, one factorisation for each incomplete column is quicker than iterating.
MAX_FACTORISED = 600
# Labels that cross at random take some 30 steps, and those that form long chains take hundreds.
MAX_STEPS = 2000
# Terms may repeat each other. On a unit diagonal, this ridge is well above the rounding error.
_RIDGE = 1e-9

Solver = Callable[[Floats], Floats]


def is_rounding_error(residual: Floats, total_squares: float) -> bool:
    """Whether nothing is left of a variable that had this sum of squares before it was fitted."""
    return bool(residual @ residual <= 1e-14 * total_squares)


class Regression:
    """The regression of any variable on `strata` and `terms`.

    `terms` is None, or a CSR array of rows × terms with equally many entries in each row.
    `converged` says whether every regression so far has reached its solution.
    """

    def __init__(self, strata: Groups, terms: Any) -> None:
        self._strata, self._terms = strata, terms
        self._solvers: dict[bytes, Solver] = {}
        self.converged = True

    def residuals(self, x: Floats, holes: Bools) -> Floats:
        """The residuals of x (k, n) over the rows that have it, and 0 at its `holes` (n,)."""
        strata, lacking = self._strata, np.flatnonzero(holes)
        sizes = np.maximum(strata.sizes - Groups(strata.codes[lacking], strata.n_groups).sizes, 1)

        def demean(row: Floats) -> Floats:
            # `Groups.demean`, but in place and with the sizes at hand, which takes half the time.
            row[lacking] = 0.0
            row -= (strata.sum(row) / sizes).take(strata.codes)
            row[lacking] = 0.0
            return row

        solve = None if self._terms is None else self._solver(holes, sizes, demean)
        x = np.array(x, dtype=float, order="C")
        x[:, lacking] = 0.0
        x -= x.sum(axis=1, keepdims=True) / max(len(holes) - len(lacking), 1)
        x[:, lacking] = 0.0
        total_squares = np.einsum("ij,ij->i", x, x)
        for row, total in zip(x, total_squares, strict=True):
            demean(row)
            if solve is not None:
                row -= demean(self._terms @ (self._scale * solve(self._scaled_sums(row))))
            if is_rounding_error(row, total):
                row[:] = 0.0
        return x

    def _solver(self, holes: Bools, sizes: Ints, demean: Callable[[Floats], Floats]) -> Solver:
        """What gives β from B′ W x, with the terms scaled to a sum of squares of 1."""
        if self._terms.shape[1] > MAX_FACTORISED:
            return self._conjugate_gradients(demean)
        key = np.packbits(holes).tobytes()
        if key not in self._solvers:
            self._solvers[key] = self._cholesky(np.flatnonzero(holes), sizes)
        return self._solvers[key]

    def _cholesky(self, lacking: Ints, sizes: Ints) -> Solver:
        """B′ W B is the sum over all rows, less that over the few that lack the variable."""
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

    def _conjugate_gradients(self, demean: Callable[[Floats], Floats]) -> Solver:
        """B′ W B is never formed. Each step multiplies a vector by its three factors."""
        from scipy.sparse import linalg  # slow to import

        def product(slopes: Floats) -> Floats:
            fitted = demean(self._terms @ (self._scale * slopes))
            return self._scaled_sums(fitted) + _RIDGE * slopes

        within = linalg.LinearOperator((len(self._scale),) * 2, product, dtype=float)

        def solve(right: Floats) -> Floats:
            slopes, failed = linalg.cg(within, right, rtol=1e-9, maxiter=MAX_STEPS)
            self.converged &= not failed
            return np.asarray(slopes)

        return solve

    def _scaled_sums(self, row: Floats) -> Floats:
        sums: Floats = self._scale * (self._terms.T @ row)
        return sums

    @cached_property
    def _scale(self) -> Floats:
        """What gives each term a sum of squares of 1."""
        if self._terms.shape[1] <= MAX_FACTORISED:
            squares = self._all_products[0].diagonal()
        else:
            squares = self._terms.power(2).sum(axis=0)
        return np.where(squares > 0, squares, np.inf) ** -0.5

    @cached_property
    def _all_products(self) -> tuple[Floats, Any]:
        return self._products(slice(None))

    def _products(self, rows: Ints | slice) -> tuple[Floats, Any]:
        """Over these rows: B′ B, and the sums of B by stratum, which are sparse if many."""
        from scipy import sparse  # slow to import

        n, width = self._terms.shape
        places, values = (a.reshape(n, -1)[rows] for a in (self._terms.indices, self._terms.data))
        strata = np.repeat(self._strata.codes[rows].astype(np.int32), places.shape[1])
        shape = self._strata.n_groups, width
        sums = sparse.coo_array((values.ravel(), (strata, places.ravel())), shape=shape)
        is_small = shape[0] * width <= 1 << 22
        return _sparse_gram(places, values, width), sums.toarray() if is_small else sums.tocsr()


def _sparse_gram(places: Ints, values: Floats, width: int) -> Floats:
    """B′ B from the entries of B's rows. SciPy's sparse product takes twice as long."""
    half = np.zeros(width * width)
    for rows in chunks(len(places), 1 << 12):  # pieces stay in the processor's cache
        at, x = places[rows].T.astype(np.intp, order="C"), values[rows].T.copy()
        for k in range(len(at)):
            cells, products = at[k] * width + at[k:], x[k] * x[k:]
            half += np.bincount(cells.ravel(), products.ravel(), len(half))
    square = half.reshape(width, width)
    gram: Floats = square + square.T - np.diag(square.diagonal())
    return gram
