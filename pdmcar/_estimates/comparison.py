"""The estimates on the complete rows against the weighted ones."""

from __future__ import annotations

from functools import cached_property
from typing import NamedTuple

import numpy as np

from pdmcar._estimates.figures import Figures
from pdmcar._estimates.model import Model
from pdmcar._estimates.regression import Fit, sensitivity
from pdmcar._estimates.sums import pieces
from pdmcar._estimates.weights import Weighting
from pdmcar._findings.findings import SIGNIFICANT
from pdmcar._types import Bools, Floats, Ints

# A difference of less than this many standard errors is the rounding of none.
_ROUNDING = 1e-5


class Errors(NamedTuple):
    """Standard errors by term, and the degrees of freedom of the difference's."""

    complete: Floats
    weighted: Floats
    difference: Floats
    df: Floats


class Comparison:
    """Both fits of a model, and each row's influence on them. Its figures are in the data's units.

    A variance is the sum of the squares of the rows' influences, or of the clusters' sums of them.
    The influence on the difference is the difference of the influences.
    """

    def __init__(self, model: Model, weighting: Weighting) -> None:
        self._model, self._order = model, weighting.order
        equal, weights = np.ones(weighting.n_complete), weighting.weights
        self._fit, weighted = Fit.of(model, equal), Fit.of(model, weights)
        self._on_complete = self._fit.influence(model, equal)
        self._on_weighted, self._overfit = weighting.influence(weighted.influence(model, weights))
        origin = np.r_[model.y_mean, np.zeros(len(model.terms))]
        self.complete = origin + model.units * (model.mixing @ self._fit.coefficients)
        self.difference = model.units * (
            model.mixing @ (self._fit.coefficients - weighted.coefficients)
        )
        self.weighted = self.complete - self.difference

    def errors(self, clusters: Ints | None = None) -> Errors:
        """With the factors of statsmodels: HC1 if linear, HC0 if logistic, and those of clusters.

        `clusters` has a code from 0 on for each row, in the table's order.
        """
        first, second = self._on_complete, self._on_weighted
        k, n = first.shape
        factor, units = 1.0 if self._model.kind == "logistic" else n / (n - k), n - k + 1
        if clusters is not None:
            codes = clusters[self._order]
            units = int(np.count_nonzero(np.bincount(codes[:n])))
            factor = units / max(units - 1, 1) * (n - 1) / (n - k)
            first, second = (
                np.array(
                    [np.bincount(codes[: len(u)], u, codes.max() + 1) for u in influence], float
                )
                for influence in (first, second)
            )
        squares = np.zeros((3, k))
        squares[1:] = _squares(second[:, first.shape[1] :])
        squares[1] += self._overfit
        for rows in pieces(first):
            a, b = first[:, rows], second[:, rows]
            squares += [_squares(a), _squares(b), _squares(a - b)]
        complete, weighted, difference = np.sqrt(factor * squares) * self._model.units
        return Errors(complete, weighted, difference, np.full(k, max(units - 1.0, 1.0)))

    def figures(self, errors: Errors, testable: Bools) -> Figures:
        from scipy.special import stdtr, stdtrit

        is_none = np.abs(self.difference) <= _ROUNDING * errors.complete
        quantile = stdtrit(errors.df, 1 - SIGNIFICANT / 2)
        with np.errstate(all="ignore"):
            pvalue = 2 * stdtr(errors.df, -np.abs(self.difference) / errors.difference)
            return Figures(
                complete=self.complete,
                se=errors.complete,
                weighted=self.weighted,
                se_weighted=errors.weighted,
                shift=np.where(is_none, 0.0, self.difference / errors.complete),
                pvalue=np.where(testable, np.where(is_none, 1.0, pvalue), np.nan),
                isni=self._sensitivity * self._model.y_sd,
                c=np.abs(self._model.outcome_step * errors.complete / self._sensitivity),
                margin=quantile * errors.difference / errors.complete,
                quantile=quantile,
            )

    def support(self, clusters: Ints | None = None) -> Floats:
        """On how many rows or clusters each estimate rests: (Σ a)² / Σ a².

        Here a is the share of the estimate's variance that the model expects of a row or cluster.
        """
        model, fit = self._model, self._fit
        codes = None if clusters is None else clusters[self._order[: len(model.y)]]
        support = []
        for row in model.mixing @ fit.bread:
            shares = (row @ model.x) ** 2 * fit.curvature
            shares = shares if codes is None else np.bincount(codes, shares)
            support.append(shares.sum() ** 2 / (shares @ shares))
        return np.array(support)

    @cached_property
    def _sensitivity(self) -> Floats:
        """ISNI, for log odds of being observed that rise by 1 with each unit of the model's y."""
        if not len(self._model.lacking_outcome):
            return np.full(len(self.complete), np.nan)
        return sensitivity(self._model, self._fit) * self._model.units


def _squares(values: Floats) -> Floats:
    return np.asarray(np.einsum("ij,ij->i", values, values))
