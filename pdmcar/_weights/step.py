"""One step of the weighting: its kept rows stand for all its rows, with the factors 1 + odds."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from pdmcar._numerics import chi2_tail, chunks, cross, predict
from pdmcar._types import Floats, Ints
from pdmcar._weights.features import Block, thinned
from pdmcar._weights.shapes import FOUND, Shape, jumps, most_out_of_balance
from pdmcar._weights.terms import Terms
from pdmcar._weights.tilt import Tilt, curvature, fit_tilt


class _Fit(NamedTuple):
    matrix: Floats  # terms × rows
    tilt: Tilt
    scores: Floats  # F β of every row
    odds: Floats  # of every row

    @classmethod
    def of(cls, terms: Terms, weights: Floats, ridge: float) -> _Fit:
        rows = slice(terms.n_rows)
        matrix = terms.matrix(rows)
        tilt, index = fit_tilt(matrix, weights, terms.intercepts, ridge)
        return cls(matrix, tilt, index, tilt.odds(index, terms.intercepts, rows))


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
            imbalance = weights * np.r_[-fit.odds[:n_kept], np.ones(len(weights) - n_kept)]
            expected = weights**2 * fit.odds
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

    def undo(self, weights: Floats, rows: slice) -> tuple[Floats, Floats]:
        """Give some rows their weights W before the step, in place. Returns their terms, and a.

        A row's imbalance a is its weight before the step less its weight after it. That is W for a
        dropped row, and −W × odds for a kept one.
        """
        matrix, before = self.terms.matrix(rows), weights[rows]
        odds = self._odds(matrix, rows)[: max(self.n_kept - rows.start, 0)]
        before[: len(odds)] /= 1 + odds
        imbalance = before.copy()
        imbalance[: len(odds)] *= -odds
        return matrix, imbalance

    def add_influence(self, influence: Floats, weights: Floats, *, sample: int = 50_000) -> Floats:
        """Undo the step, and add what fitting it does to each row's influence (estimates × rows).

        Regress the kept rows' influence so far, over their weight, on the terms. Do that with the
        weights W × odds and the tilt's ridge, and call the fitted values m. Each row's influence
        then grows by a m. In a tall table, a `sample` gives that regression.

        Returns the variance of each estimate that is lost because m fits each kept row to itself.
        """
        intercepts = self.terms.intercepts
        some = thinned(self.n_kept, sample if intercepts.codes is None else self.n_kept + 1)
        kept, u = self.terms.matrix(some), influence[:, some]
        odds = self._odds(kept, some)
        part = odds / (1 + odds)  # of a row's weight, what stands for dropped rows
        shares = weights[some] * part
        hessian, means = curvature(kept, shares, intercepts, self.tilt.ridge)
        sums, totals = intercepts.sums(u, part), intercepts.sum(shares)
        slopes = np.linalg.solve(hessian, cross(kept, u, part) - means @ sums.T)
        inverse_totals = 1 / np.where(totals > 0, totals, np.inf)
        levels = sums * inverse_totals - slopes.T @ means
        levels[:, totals == 0] = (levels @ totals / totals.sum())[:, None]

        def fitted(matrix: Floats, rows: slice) -> Floats:
            return np.asarray(predict(slopes, matrix) + intercepts.spread(levels, rows))

        # Left out of the regression, a row of leverage h has its residual over 1 − h.
        overfit = np.zeros(len(influence))
        if some.step == 1:
            centred = kept - intercepts.spread(means, some)
            leverage = (centred * (np.linalg.inv(hessian) @ centred)).sum(axis=0)
            leverage = shares * (leverage + intercepts.spread(inverse_totals, some))
            # A single kept row has a leverage of 1, and a residual of 0.
            growth = 1 + part * leverage / np.maximum(1 - leverage, 0.01)
            overfit = (u - weights[some] * fitted(kept, some)) ** 2 @ (growth**2 - 1)

        for rows in chunks(self.terms.n_rows, 16_384):  # so many stay in the processor's cache
            matrix, imbalance = self.undo(weights, rows)
            influence[:, rows] += fitted(matrix, rows) * imbalance
        return overfit

    def _odds(self, matrix: Floats, rows: slice) -> Floats:
        return self.tilt.odds(predict(self.tilt.slopes, matrix), self.terms.intercepts, rows)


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
