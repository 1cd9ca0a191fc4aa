"""One step of the weighting: its kept rows stand for all its rows, with the factors 1 + odds."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from pdmcar._numerics import cache_chunks, chi2_tail, cross, predict
from pdmcar._types import Floats, Ints
from pdmcar._weights.features import Block, thinned
from pdmcar._weights.shapes import FOUND, Shape, jumps, most_out_of_balance
from pdmcar._weights.terms import Terms
from pdmcar._weights.tilt import Tilt, curvature, fit_tilt

# With so many kept rows for each term, overfitting hides a thousandth of a standard error.
_AMPLE = 1000
# A single kept row has a leverage of 1, and a residual of 0.
_LEAST_FREE = 0.01


class _Fit(NamedTuple):
    matrix: Floats  # terms × rows
    tilt: Tilt
    scores: Floats  # F β of every row
    odds: Floats  # of every row

    @classmethod
    def of(cls, terms: Terms, weights: Floats, ridge: float) -> _Fit:
        matrix = terms.matrix()
        tilt, index = fit_tilt(matrix, weights, terms.intercepts, ridge)
        return cls(matrix, tilt, index, tilt.odds(index, terms.intercepts))


@dataclass(frozen=True)
class Step:
    """Of the first `terms.n_rows` sorted rows, the first `n_kept` are kept."""

    terms: Terms
    own: int | None  # the column that the dropped rows lack; None for rows that have no value
    tilt: Tilt
    beyond: Ints  # the dropped rows whose odds are higher than those of every kept one

    @property
    def n_kept(self) -> int:
        return self.terms.intercepts.n_kept

    @classmethod
    def take(
        cls, terms: Terms, own: int | None, weights: Floats, ridge: float, *, most_shapes: int = 3
    ) -> Step:
        """Fit the step to the rows that have these weights, and multiply the kept rows' in place.

        Shapes that remain out of balance are added one by one, and then any trees.
        """
        features, n_kept, added = terms.features, terms.intercepts.n_kept, list[Shape]()
        fit = _Fit.of(terms, weights, ridge)
        while terms.known and len(added) < most_shapes:
            imbalance, expected = _imbalance(weights, fit.odds[:n_kept]), weights**2 * fit.odds
            shape = most_out_of_balance(features, terms.known, terms.shapes, imbalance, expected)
            if shape is None:
                break
            added.append(shape)
            terms = replace(terms, shapes=[*terms.shapes, shape])
            fit = _Fit.of(terms, weights, ridge)
        # A tree on a column of two values would chase its few events.
        if (block := features.block(own)) and block.is_curved:
            causes = _causes(terms, fit, added)
            if causes and (trees := jumps(features, block, causes, fit.matrix)):
                terms = replace(terms, shapes=[*terms.shapes, *trees])
                fit = _Fit.of(terms, weights, ridge)
        weights[:n_kept] *= 1 + fit.odds[:n_kept]
        is_beyond = fit.scores[n_kept:] > fit.scores[:n_kept].max() + 1e-4
        return cls(terms, own, fit.tilt, n_kept + np.flatnonzero(is_beyond))

    def undo(self, weights: Floats) -> tuple[Floats, Floats]:
        """Divide the kept rows' weights by their factors, in place. Returns the terms and odds."""
        matrix = self.terms.matrix()
        index = predict(self.tilt.slopes, matrix[:, : self.n_kept])
        odds = self.tilt.odds(index, self.terms.intercepts)
        weights[: self.n_kept] /= 1 + odds
        return matrix, odds

    def add_influence(self, influence: Floats, weights: Floats) -> Floats:
        """Undo the step, and add what fitting it does to each row's influence (estimates × rows).

        Let u be a kept row's influence so far, and W its weight before the step. Regress
        u / (W (1 + odds)) on the terms, with the weights W × odds and the tilt's ridge, and call
        the fitted values m. Each row's influence grows by a m, where a is W for a dropped row and
        −W × odds for a kept one.

        Returns the variance of each estimate that is lost because m fits each kept row to itself.
        """
        matrix, odds = self.undo(weights)
        intercepts, n_kept = self.terms.intercepts, self.n_kept
        kept, u, weights = matrix[:, :n_kept], influence[:, :n_kept], weights[: self.terms.n_rows]
        shares, part = weights[:n_kept] * odds, odds / (1 + odds)
        hessian, means = curvature(kept, shares, intercepts, self.tilt.ridge)
        sums, totals = intercepts.sums(u, part), intercepts.sum(shares)
        slopes = np.linalg.solve(hessian, cross(kept, u, part) - means @ sums.T)
        is_matched = totals > 0
        levels = sums / np.where(is_matched, totals, np.inf) - slopes.T @ means
        levels[:, ~is_matched] = (levels @ totals / totals.sum())[:, None]

        def fitted(rows: slice) -> Floats:
            return np.asarray(predict(slopes, matrix[:, rows]) + intercepts.spread(levels, rows))

        # Left out of the regression, a row of leverage h has its residual over 1 − h. Only the part
        # of its weight that stands for dropped rows comes from the fit.
        overfit, rows = np.zeros(len(influence)), slice(n_kept)
        if n_kept < _AMPLE * (len(matrix) + len(totals)):
            centred = kept - intercepts.spread(means, rows)
            leverage = (centred * (np.linalg.inv(hessian) @ centred)).sum(axis=0)
            leverage += intercepts.spread(1 / np.where(is_matched, totals, np.inf), rows)
            leverage *= shares
            growth = 1 + part * leverage / np.maximum(1 - leverage, _LEAST_FREE)
            overfit = (u - (weights[rows] + shares) * fitted(rows)) ** 2 @ (growth**2 - 1)

        imbalance = _imbalance(weights, odds)
        for rows in cache_chunks(matrix[: len(influence)]):
            influence[:, rows] += fitted(rows) * imbalance[rows]
        self._add_fillings(influence, matrix, imbalance, slopes)
        return overfit

    def _add_fillings(
        self, influence: Floats, matrix: Floats, imbalance: Floats, slopes: Floats
    ) -> None:
        """Add each row's influence through the regressions that fill incomplete columns.

        A row with known terms K and residual e moves the filled rows' Σ a F by e K′ (K′K)⁻¹ Σ a K,
        and the estimates by `slopes` times that.
        """
        known, at = matrix[: self.terms.n_known], self.terms.n_known
        for filling in self.terms.fillings:
            span, rows = slice(at, at + filling.block.width), filling.rows
            of_filled = imbalance * filling.holes(len(imbalance))
            pull = np.linalg.solve(filling.gram, np.r_[of_filled.sum(), cross(known, of_filled)])
            K = np.vstack([np.ones(len(rows)), known[:, rows]])
            residuals = matrix[span, rows] - filling.coefficients.T @ K
            influence[:, rows] += (slopes[span].T @ residuals) * (pull @ K)
            at = span.stop


def _imbalance(weights: Floats, odds: Floats) -> Floats:
    """Each row's weight before the step, less its weight after it."""
    return np.concatenate([-weights[: len(odds)] * odds, weights[len(odds) :]])


def _causes(
    terms: Terms, fit: _Fit, added: Sequence[Shape], *, most: int = 4, sample: int = 10_000
) -> list[Block]:
    """The known columns with most part in the odds; none if chance explains how the odds differ.

    A jump on more than `most` columns would take more rows to find than most tables have.
    """
    rows = thinned(terms.n_rows, sample)
    index = fit.scores[rows]
    is_dropped = np.arange(*rows.indices(terms.n_rows)) >= terms.intercepts.n_kept
    if not terms.known or not (spread := index.var() * is_dropped.var()):
        return []
    statistic = len(index) * np.cov(index, is_dropped)[0, 1] ** 2 / spread
    if not added and chi2_tail(statistic, len(fit.matrix)) > FOUND:
        return []
    ends = np.cumsum([0, *(block.width for block in terms.known)])
    parts = {
        block.column: round(float((fit.tilt.slopes[a:b] @ fit.matrix[a:b, rows]).std()), 4)
        for block, a, b in zip(terms.known, ends[:-1], ends[1:], strict=True)
    }
    parts |= {column: np.inf for shape in added for column in shape.columns}
    return sorted(terms.known, key=lambda block: -parts[block.column])[:most]
