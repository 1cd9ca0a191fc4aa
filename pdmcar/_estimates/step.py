"""One step of the weighting: the rows that also have one more column stand for those before."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from pdmcar._estimates.features import DUMMY, Block, Features
from pdmcar._estimates.selection import Selection, uneven
from pdmcar._estimates.sums import combined, cross, gram, pieces, total
from pdmcar._estimates.tilting import RIDGE, Tilt, tilted
from pdmcar._types import Bools, Floats

# Up to so many rows, double precision takes no time that a user would notice.
_MOST_DOUBLE = 50_000
# Each round of bands adds up to fifty features, and a fit.
_MOST_BANDED = 3


class Filling(NamedTuple):
    """The regression of an incomplete column's features on the known ones, where it is observed."""

    block: Block
    gram: Floats
    coefficients: Floats

    @classmethod
    def of(cls, block: Block, features: Features, known: Floats) -> Filling:
        assert block.holes is not None
        seen = ~block.holes[: known.shape[1]]
        products = gram(known, seen) + np.diag(np.r_[0.0, np.full(len(known) - 1, RIDGE)])
        own = features.matrix[block.span, : len(seen)]
        return cls(block, products, np.linalg.solve(products, cross(known, own, seen)))

    def holes(self, n_rows: int) -> Bools:
        assert self.block.holes is not None
        return self.block.holes[:n_rows]


@dataclass(frozen=True)
class Terms:
    """A step's features: 1, the known columns', the filled columns', and dummies of bands."""

    features: Features
    n_rows: int
    known: Sequence[Block]
    fillings: Sequence[Filling] = ()
    banded: Sequence[Block] = ()

    @property
    def n_known(self) -> int:
        return 1 + sum(block.width for block in self.known)

    def empty(self, more: int) -> Floats:
        """The matrix with the known features in place, and room for so many more."""
        dtype = np.float64 if self.n_rows <= _MOST_DOUBLE else np.float32
        matrix, at = np.empty((self.n_known + more, self.n_rows), dtype), 1
        matrix[0] = 1
        for block in self.known:
            matrix[at : (at := at + block.width)] = self.features.matrix[block.span, : self.n_rows]
        return matrix

    def matrix(self) -> Floats:
        n_bands = sum(int(block.band_of_cell[-1]) for block in self.banded)
        matrix = self.empty(sum(filling.block.width for filling in self.fillings) + n_bands)
        known, at = matrix[: self.n_known], self.n_known
        for filling in self.fillings:
            rows = matrix[at : (at := at + filling.block.width)]
            np.multiply(combined(filling.coefficients, known), filling.holes(self.n_rows), out=rows)
            rows += self.features.matrix[filling.block.span, : self.n_rows]
        for block in self.banded:
            bands = block.band_of_cell[block.cells[: self.n_rows]]
            for band in range(block.band_of_cell[-1]):
                matrix[at] = DUMMY * (bands == band + 1)
                at += 1
        return matrix


@dataclass(frozen=True)
class Step:
    """Of the first `terms.n_rows` rows, the first `n_kept` are kept."""

    terms: Terms
    n_kept: int
    tilt: Tilt
    n_beyond: int  # the dropped rows whose odds are higher than those of every kept one

    @classmethod
    def taken(cls, features: Features, chosen: Selection, weights: Floats, n_kept: int) -> Step:
        """Fit the step to the rows that have `weights`, and multiply the kept rows' in place."""
        terms = Terms(features, len(weights), chosen.known)
        if chosen.filled:
            known = terms.empty(0)
            terms = replace(terms, fillings=[Filling.of(b, features, known) for b in chosen.filled])
            del known
        while True:
            matrix = terms.matrix()
            tilt = tilted(matrix, weights, n_kept)
            scores = combined(tilt.coefficients, matrix)
            odds = np.exp(scores[:n_kept], dtype=float)
            smooth = [b for b in chosen.known if all(b is not other for other in terms.banded)]
            block = uneven(smooth, _imbalance(weights, odds))
            if block is None or len(terms.banded) == _MOST_BANDED:
                break
            terms = replace(terms, banded=[*terms.banded, block])
        weights[:n_kept] *= 1 + odds
        n_beyond = np.count_nonzero(scores[n_kept:] > scores[:n_kept].max() + 1e-4)
        return cls(terms, n_kept, tilt, int(n_beyond))

    def undo(self, influence: Floats, weights: Floats) -> None:
        """Add what fitting this step does to each row's influence, and restore the earlier weights.

        With u a kept row's influence so far, W its weight before the step, o its odds and H the
        Hessian of the tilt, γ = H⁻¹ Σ F u′ o / (1 + o). Each row's influence grows by a γ′ F,
        where a is W for a dropped row and −W o for a kept one.
        """
        n_kept, n_rows = self.n_kept, self.terms.n_rows
        matrix = self.terms.matrix()
        odds = self.tilt.odds(matrix[:, :n_kept])
        weights[:n_kept] /= 1 + odds
        imbalance = _imbalance(weights[:n_rows], odds).astype(matrix.dtype)
        products = cross(matrix[:, :n_kept], influence[:, :n_kept], odds / (1 + odds))
        gamma = np.linalg.solve(self.tilt.hessian, products)
        known, at = matrix[: self.terms.n_known], self.terms.n_known
        effects = [(slice(None), matrix, imbalance)]
        # An observed value also moves, through its residual, the values that are filled in.
        for filling in self.terms.fillings:
            span = slice(at, at := at + filling.block.width)
            pull = np.linalg.solve(filling.gram, total(known, imbalance * filling.holes(n_rows)))
            residuals = matrix[span] - combined(filling.coefficients, known)
            effects.append((span, residuals, combined(pull, known)))
        for span, values, factor in effects:
            for rows in pieces(matrix):
                influence[:, rows] += combined(gamma[span], values[:, rows]) * factor[rows]


def _imbalance(weights: Floats, odds: Floats) -> Floats:
    """Each row's weight before the step, less its weight after it."""
    return np.concatenate([-weights[: len(odds)] * odds, weights[len(odds) :]])
