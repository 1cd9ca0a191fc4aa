"""What is left of a variable once the given columns are known.

A variable is regressed on splines and dummies of the given columns, and then centred within
strata of neighbouring rows, which takes out their interactions.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from pdmcar._chunks import chunks
from pdmcar._reading.columns import Labels, Numbers
from pdmcar._table.ranks import quick_ranks
from pdmcar._table.table import Table, reject_infinity
from pdmcar._types import Array, Bools, Floats, Ints

_LEAST_STRATUM = 8
_MOST_STRATA = 16_000
_FEW_VALUES = 12
_MOST_DUMMIES = 300
# A run of this many missing values, unbroken by an observed one, is taken for a rule.
_LEAST_RULED = 8


class Adjustment:
    """The given columns, which have no missing values.

    `unit` rows count as one. A stratum that was a single cluster would hide all that it shares.
    """

    def __init__(self, given: Sequence[Numbers | Labels], unit: float = 1.0) -> None:
        self._unit = unit
        self._numbers = [x.values for x in given if isinstance(x, Numbers)]
        self._codes = [x.codes.astype(np.intp) for x in given if isinstance(x, Labels)]
        self._ranks: list[Floats] = []
        for values in self._numbers:
            if len(pd.unique(values[:2000])) <= _FEW_VALUES >= len(pd.unique(values)):
                self._codes.append(pd.factorize(values, sort=True)[0])
            else:
                self._ranks.append(quick_ranks(values, np.zeros(len(values), dtype=bool), 0.003))
        self.n = len((self._numbers + self._codes)[0])

    @cached_property
    def strata(self) -> Ints:
        """Each row's stratum: the cells of the labels, split at the mean ranks while they can."""
        stratum, axes = np.zeros(self.n, dtype=np.intp), list(self._ranks)
        for codes in self._codes:
            cells = pd.factorize(stratum * (codes.max() + 1) + codes)[0]
            if cells.max() < self.n / 3:
                stratum = cells
            else:
                axes.append(codes.astype(float))
        least = max(_LEAST_STRATUM * self._unit, self.n // _MOST_STRATA)
        sizes, idle, turn = np.bincount(stratum), 0, 0
        while idle < len(axes) and sizes.max() >= 2 * least:
            axis = axes[turn % len(axes)]
            upper = axis > (np.bincount(stratum, axis) / sizes).take(stratum)
            half = 2 * stratum + upper
            halves = np.bincount(half, minlength=2 * len(sizes)).reshape(-1, 2)
            split = halves.min(axis=1) >= least
            number = np.cumsum(np.column_stack([np.ones_like(split), split]).ravel()) - 1
            stratum, sizes = number.take(half), np.bincount(number, halves.ravel()).astype(int)
            idle, turn = 0 if split.any() else idle + 1, turn + 1
        return stratum

    def residuals(self, x: Floats, holes: Bools) -> Floats:
        """Variables × rows, adjusted over the rows that have them, and 0 on the others."""
        seen, basis = ~holes, self._basis
        x = np.where(seen, x, 0.0)
        x -= x.sum(axis=1, keepdims=True) / max(np.count_nonzero(seen), 1)
        x *= seen
        before = np.einsum("ij,ij->i", x, x)
        inverse, sizes = self._solver(holes)
        for row in x:
            row -= basis @ (inverse @ (basis.T @ row))
            row *= seen
            row -= (np.bincount(self.strata, row) / sizes).take(self.strata)
            row *= seen
        x[np.einsum("ij,ij->i", x, x) <= 1e-14 * before] = 0.0
        return x

    def adjusted(self, table: Table) -> Table:
        """The table with each variable as its mean plus its residual."""
        reject_infinity(table)
        columns = []
        for j, column in enumerate(table.columns):
            holes, features = table.missing(j), list[Numbers]()
            for feature in column.features if not holes.all() else ():
                for x in feature.numbers():
                    mean = float(x.values.mean(where=~holes, dtype=float))
                    left = self.residuals(x.values[None], holes)[0]
                    features.append(replace(x, values=left, origin=x.origin + x.unit * mean))
            columns.append(replace(column, features=tuple(features) or column.features))
        return replace(table, columns=columns)

    def explains(self, holes: Bools) -> bool:
        """Whether the given columns say exactly where these values are missing."""
        fewer = holes if 2 * np.count_nonzero(holes) < self.n else ~holes
        if not fewer.any():
            return False
        for cells in (self.strata, *self._codes):
            inside = np.bincount(cells, fewer)
            is_fine = len(inside) > self.n / 3
            if not is_fine and ((inside == 0) | (inside == np.bincount(cells))).all():
                return True
        if np.count_nonzero(fewer) < _LEAST_RULED:
            return False
        return any(_is_range(x, rows) for x in self._numbers for rows in (fewer, ~fewer))

    @cached_property
    def _basis(self) -> Any:
        """Sparse rows × terms: linear splines of the ranks with about n^¼ knots, and dummies."""
        from scipy import sparse  # slow to import

        terms: list[Array] = []
        weights: list[Array] = []
        width, pieces = 0, int(np.ceil(self.n**0.25))
        for ranks in self._ranks:
            piece = np.minimum((ranks * pieces).astype(np.int32), pieces - 1)
            along = ranks * pieces - piece
            terms += [width + piece, width + piece + 1]
            weights += [1 - along, along]
            width += pieces + 1
        # Splines of ranks are flat in a long tail, where a linear relation is strongest.
        for values in self._numbers:
            centred = values - values.mean(dtype=float)
            terms.append(np.full(self.n, width))
            weights.append(centred / (np.abs(centred).max() or 1.0))
            width += 1
        for codes in self._codes:
            dummies = codes if codes.max() < _MOST_DUMMIES else np.zeros_like(codes)
            terms.append(width + dummies)
            weights.append(np.ones(self.n))
            width += int(dummies.max()) + 1
        starts = np.arange(self.n + 1) * len(terms)
        cells = np.stack(weights, axis=1).ravel(), np.stack(terms, axis=1).ravel(), starts
        return sparse.csr_array(cells, shape=(self.n, width))

    @cached_property
    def _gram(self) -> Floats:
        return _products(self._basis)

    @cached_property
    def _sizes(self) -> Floats:
        return np.bincount(self.strata).astype(float)

    @cached_property
    def _solvers(self) -> dict[bytes, tuple[Floats, Floats]]:
        return {}

    def _solver(self, holes: Bools) -> tuple[Floats, Floats]:
        """The inverse of the basis' products, and the strata's sizes, over the observed rows."""
        key = np.packbits(holes).tobytes()
        if key not in self._solvers:
            gram = self._gram - _products(self._basis[np.flatnonzero(holes)])
            scale = np.where(self._gram.diagonal() > 0, self._gram.diagonal(), np.inf) ** -0.5
            values, vectors = np.linalg.eigh(gram * scale * scale[:, None])
            root = scale[:, None] * vectors / np.sqrt(np.where(values > 1e-9, values, np.inf))
            sizes = self._sizes - np.bincount(self.strata[holes], minlength=len(self._sizes))
            self._solvers[key] = root @ root.T, np.maximum(sizes, 1)
        return self._solvers[key]


def _products(basis: Any) -> Floats:
    products = np.zeros((basis.shape[1],) * 2)
    for rows in chunks(basis.shape[0], 1 << 14):  # pieces stay in the processor's cache
        products += (basis[rows].T @ basis[rows]).toarray()
    return products


def _is_range(values: Array, rows: Bools) -> bool:
    """Whether `rows` are all the rows whose value lies between two limits."""
    early = values[:2000][rows[:2000]]
    if len(early) and (~rows[:2000] & _between(values[:2000], early)).any():
        return False
    return not (~rows & _between(values, values[rows])).any()


def _between(values: Array, others: Array) -> Bools:
    inside: Bools = (values >= others.min()) & (values <= others.max())
    return inside
