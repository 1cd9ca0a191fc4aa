"""One step of the weighting: the rows that also have one more column stand for those before."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from pdmcar._estimates.features import Block, Features
from pdmcar._estimates.jumps import Leaves, jumps
from pdmcar._estimates.selection import FOUND, Selection
from pdmcar._estimates.shapes import Shape, overlooked
from pdmcar._estimates.sums import combined, cross, gram, pieces, total
from pdmcar._estimates.tilting import HOPELESS, RIDGE, Tilt, tilted
from pdmcar._tails import chi2_tail
from pdmcar._types import Bools, Floats

# Up to so many rows, double precision takes no time that a user would notice.
_MOST_DOUBLE = 50_000
# Each shape adds up to fifty features, and a fit.
_MOST_SHAPES = 3
# Trees are grown on so many columns. A jump on more would take more rows than most tables have.
_MOST_CAUSES = 4
# So many rows rank the columns by their part in the odds.
_SAMPLE = 10_000
# With so many kept rows for each feature, overfitting hides a thousandth of a standard error.
_AMPLE = 1000
# A single kept row has a leverage of 1, and a residual of 0.
_LEAST_FREE = 0.01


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

    def pull(self, known: Floats, imbalance: Floats) -> Floats:
        """p, such that an observed row with residual e moves Σ a F of the filled rows by e p′ K."""
        return np.linalg.solve(self.gram, total(known, imbalance * self.holes(len(imbalance))))

    def holes(self, n_rows: int) -> Bools:
        assert self.block.holes is not None
        return self.block.holes[:n_rows]


@dataclass(frozen=True)
class Terms:
    """A step's features: 1, the known columns', the filled columns', and those of shapes."""

    features: Features
    n_rows: int
    known: Sequence[Block]
    fillings: Sequence[Filling] = ()
    shapes: Sequence[Shape | Leaves] = ()

    @property
    def n_known(self) -> int:
        return 1 + sum(block.width for block in self.known)

    def empty(self, more: int) -> Floats:
        """The matrix with the known features in place, and room for so many more.

        It is valid until the next one is made.
        """
        dtype = np.float64 if self.n_rows <= _MOST_DOUBLE else np.float32
        matrix, at = self.features.scratch((self.n_known + more, self.n_rows), dtype), 1
        matrix[0] = 1
        for block in self.known:
            matrix[at : (at := at + block.width)] = self.features.matrix[block.span, : self.n_rows]
        return matrix

    def matrix(self) -> Floats:
        filled = sum(filling.block.width for filling in self.fillings)
        matrix = self.empty(filled + sum(shape.width for shape in self.shapes))
        known, at = matrix[: self.n_known], self.n_known
        for filling in self.fillings:
            rows = matrix[at : (at := at + filling.block.width)]
            np.multiply(combined(filling.coefficients, known), filling.holes(self.n_rows), out=rows)
            rows += self.features.matrix[filling.block.span, : self.n_rows]
        for shape in self.shapes:
            shape.write(self.features, matrix[at : (at := at + shape.width)])
        return matrix


class _Fit(NamedTuple):
    """A tilt, with each row's log odds and odds. Its matrix is valid until the next is made."""

    matrix: Floats
    tilt: Tilt
    scores: Floats
    odds: Floats

    @classmethod
    def of(cls, terms: Terms, weights: Floats, n_kept: int) -> _Fit:
        matrix = terms.matrix()
        tilt = tilted(matrix, weights, n_kept)
        scores = combined(tilt.coefficients, matrix)
        return cls(matrix, tilt, scores, np.exp(scores.clip(max=HOPELESS), dtype=float))

    def causes(self, known: Sequence[Block], shapes: Sequence[Shape], n_kept: int) -> list[Block]:
        """The columns with most part in the odds; none if chance explains how the odds differ."""
        n_rows = len(self.scores)
        rows = slice(0, n_rows, n_rows // _SAMPLE | 1)
        scores, dropped = self.scores[rows], np.arange(*rows.indices(n_rows)) >= n_kept
        if not known or not (spread := scores.var() * dropped.var()):
            return []
        statistic = len(scores) * np.cov(scores, dropped)[0, 1] ** 2 / spread
        if not shapes and chi2_tail(statistic, len(self.matrix) - 1) > FOUND:
            return []
        ends = np.cumsum([1, *(block.width for block in known)])
        parts = {
            block.column: (self.tilt.coefficients[a:b] @ self.matrix[a:b, rows]).std()
            for block, a, b in zip(known, ends[:-1], ends[1:], strict=True)
        }
        parts |= {column: np.inf for shape in shapes for column in shape.columns}
        return sorted(known, key=lambda block: -parts[block.column])[:_MOST_CAUSES]


@dataclass(frozen=True)
class Step:
    """Of the first `terms.n_rows` rows, the first `n_kept` are kept."""

    terms: Terms
    n_kept: int
    tilt: Tilt
    n_beyond: int  # the dropped rows whose odds are higher than those of every kept one

    @classmethod
    def taken(
        cls, features: Features, chosen: Selection, weights: Floats, n_kept: int, column: int | None
    ) -> Step:
        """Fit the step to the rows that have `weights`, and multiply the kept rows' in place."""
        terms, shapes = Terms(features, len(weights), chosen.known), list[Shape]()
        if chosen.filled:
            known = terms.empty(0)
            terms = replace(terms, fillings=[Filling.of(b, features, known) for b in chosen.filled])
        fit = _Fit.of(terms, weights, n_kept)
        while len(shapes) < _MOST_SHAPES:
            imbalance = _imbalance(weights, fit.odds[:n_kept])
            shape = overlooked(features, chosen.known, shapes, imbalance, weights**2 * fit.odds)
            if shape is None:
                break
            shapes = [*shapes, shape]
            fit = _Fit.of(terms := replace(terms, shapes=shapes), weights, n_kept)
        own = next((block for block in features.blocks if block.column == column), None)
        causes = fit.causes(chosen.known, shapes, n_kept)
        if own and causes and (trees := jumps(features, own, causes, fit.matrix, n_kept)):
            fit = _Fit.of(terms := replace(terms, shapes=[*shapes, *trees]), weights, n_kept)
        weights[:n_kept] *= 1 + fit.odds[:n_kept]
        n_beyond = np.count_nonzero(fit.scores[n_kept:] > fit.scores[:n_kept].max() + 1e-4)
        return cls(terms, n_kept, fit.tilt, int(n_beyond))

    def undo(self, influence: Floats, weights: Floats) -> Floats:
        """Add what fitting this step does to each row's influence, and restore the earlier weights.

        With u a kept row's influence so far, W its weight before the step, o its odds and H the
        Hessian of the tilt, γ = H⁻¹ Σ F u′ o / (1 + o). Each row's influence grows by a γ′ F,
        where a is W for a dropped row and −W o for a kept one. Returns `_overfit`.
        """
        n_kept, n_rows = self.n_kept, self.terms.n_rows
        matrix = self.terms.matrix()
        odds = self.tilt.odds(matrix[:, :n_kept])
        weights[:n_kept] /= 1 + odds
        imbalance = _imbalance(weights[:n_rows], odds).astype(matrix.dtype)
        products = cross(matrix[:, :n_kept], influence[:, :n_kept], odds / (1 + odds))
        gamma = np.linalg.solve(self.tilt.hessian, products)
        overfit = self._overfit(matrix[:, :n_kept], influence, weights, odds, gamma)
        n_known = self.terms.n_known
        pulls = [filling.pull(matrix[:n_known], imbalance) for filling in self.terms.fillings]
        for rows in pieces(matrix):
            known, at = matrix[:n_known, rows], n_known
            effects = matrix[:, rows] * imbalance[rows]
            for filling, pull in zip(self.terms.fillings, pulls, strict=True):
                span = slice(at, at := at + filling.block.width)
                residuals = matrix[span, rows] - combined(filling.coefficients, known)
                effects[span] += residuals * combined(pull, known)
            influence[:, rows] += combined(gamma, effects)
        return overfit

    def _overfit(
        self, kept: Floats, influence: Floats, weights: Floats, odds: Floats, gamma: Floats
    ) -> Floats:
        """The variance of each estimate that is lost because γ fits each row to itself.

        Left out of that fit, a row of leverage h = W o F′ H⁻¹ F has its residual over 1 − h.
        """
        if self.n_kept > _AMPLE * len(kept):
            return np.zeros(len(influence))
        weights = weights[: self.n_kept]
        leverage = weights * odds * (kept * np.linalg.solve(self.tilt.hessian, kept)).sum(axis=0)
        residuals = influence[:, : self.n_kept] - weights * (1 + odds) * combined(gamma, kept)
        # Only the part of the weight that stands for dropped rows comes from the fit.
        growth = 1 + odds / (1 + odds) * leverage / np.maximum(1 - leverage, _LEAST_FREE)
        return np.asarray(residuals**2 @ (growth**2 - 1))


def _imbalance(weights: Floats, odds: Floats) -> Floats:
    """Each row's weight before the step, less its weight after it."""
    return np.concatenate([-weights[: len(odds)] * odds, weights[len(odds) :]])
