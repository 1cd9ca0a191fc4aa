"""A regression on the complete rows against the same under the weights, and its sensitivity."""

from __future__ import annotations

from functools import cached_property
from typing import NamedTuple

import numpy as np

from pdmcar._errors import NotTestableError
from pdmcar._numerics import Groups, cache_chunks, cross, expit, fit_logistic, gram
from pdmcar._result.bias_figures import LEVEL, Figures
from pdmcar._types import Bools, Floats, Ints
from pdmcar._weights.features import thinned
from pdmcar._weights.model import Model
from pdmcar._weights.visits import PanelWeighting
from pdmcar._weights.weighting import Weighting
from pdmcar._wording import listing


class Regression(NamedTuple):
    """A weighted linear or logistic regression, whose variance function is V."""

    coefficients: Floats
    bread: Floats  # (X′ W V X)⁻¹
    weights: Floats
    residuals: Floats
    curvature: Floats  # W V

    @classmethod
    def of(cls, model: Model, weights: Floats) -> Regression:
        x, y = model.x, model.y
        if model.kind == "logistic":
            found = fit_logistic(x, y, weights=weights)
            if not found.converged:
                raise NotTestableError(_separation(model, found.last_step))
            chance = expit(found.coefficients @ x)
            curvature = weights * chance * (1 - chance)
            bread = np.linalg.inv(gram(x, curvature))
            return cls(found.coefficients, bread, weights, y - chance, curvature)
        bread = np.linalg.inv(gram(x, weights))
        coefficients = bread @ cross(x, y, weights)
        residuals = y - coefficients @ x
        if np.abs(residuals).max() < 1e-9:  # in standard deviations, so this is rounding
            raise NotTestableError(
                f"The predictors give {model.subject} exactly in the complete rows, so the "
                f"regression has no error to judge a bias by."
            )
        return cls(coefficients, bread, weights, residuals, weights)

    def influence(self, model: Model) -> Floats:
        """Bread · x w e of each row, whose sum of squares is the sandwich variance."""
        influence = (model.mixing @ self.bread) @ model.x
        influence *= self.weights * self.residuals
        return np.asarray(influence)


def _separation(model: Model, direction: Floats) -> str:
    first = int(model.has_intercept)
    names, sizes = model.names[first:], np.abs(direction[first:])
    terms = [name for name, size in zip(names, sizes, strict=True) if size >= sizes.max() / 10]
    return (
        f"The logistic regression has no finite estimate, because of separation: in some or all "
        f"complete rows, {listing(terms)} can tell without error whether {model.subject}. Merge "
        f"rare labels, leave that predictor out, or pass model='linear'."
    )


class Errors(NamedTuple):
    """Standard errors by term, and their degrees of freedom."""

    complete: Floats
    weighted: Floats
    difference: Floats
    df: float


class Comparison:
    """Both fits of a model, and each row's influence on them. Its figures are in the data's units.

    A variance is the sum of the squares of the rows' influences, or of the clusters' sums of them.
    The influence on the difference is the difference of the influences. `start` has every row's
    sample weight.
    """

    def __init__(self, model: Model, weighting: Weighting | PanelWeighting, start: Floats) -> None:
        self._model, self._order, self._start = model, weighting.order, start
        self._fit = Regression.of(model, start[weighting.order[: weighting.n_complete]])
        weighted = Regression.of(model, weighting.weights)
        self._on_complete = self._fit.influence(model)
        self._on_weighted, self._overfit = weighting.influence(weighted.influence(model))
        self._expected: Floats = np.zeros(len(model.names))
        if model.has_two_values:
            self._expected = _expected_variance(model, self._fit, weighted)
        self.complete = model.origin + model.units * (model.mixing @ self._fit.coefficients)
        moved = self._fit.coefficients - weighted.coefficients
        self.difference = model.units * (model.mixing @ moved)

    def errors(self, clusters: Ints | None = None) -> Errors:
        """With the factors of statsmodels: HC1 if linear, HC0 if logistic, and those of clusters.

        `clusters` has a code from 0 on for each row, in the table's order.
        """
        first, second = self._on_complete, self._on_weighted
        k, n = first.shape
        factor, units = 1.0 if self._model.kind == "logistic" else n / (n - k), n - k + 1
        if clusters is not None:
            every = Groups(clusters[self._order])
            complete = Groups(every.codes[:n], every.n_groups)
            units = int(np.count_nonzero(complete.sizes))
            factor = units / max(units - 1, 1) * (n - 1) / (n - k)
            first, second = complete.sum(first), every.sum(second)
        squares = np.zeros((3, k))
        squares[1:] = _squares(second[:, first.shape[1] :])
        squares[1] += self._overfit
        for rows in cache_chunks(first):
            a, b = first[:, rows], second[:, rows]
            squares += [_squares(a), _squares(b), _squares(a - b)]
        # Taking the larger of the two would leave a rare outcome a size of 1% at the 5% level.
        squares[2] = np.maximum(squares[2], (squares[2] + self._expected) / 2)
        se, se_weighted, se_difference = np.sqrt(factor * squares) * self._model.units
        return Errors(se, se_weighted, se_difference, max(units - 1.0, 1.0))

    def figures(self, errors: Errors, testable: Bools) -> Figures:
        from scipy.special import stdtr, stdtrit  # slow to import

        is_none = np.abs(self.difference) <= 1e-5 * errors.complete  # but for rounding
        quantile = np.full(len(is_none), stdtrit(errors.df, 1 - LEVEL / 2))
        with np.errstate(all="ignore"):
            pvalue = 2 * stdtr(errors.df, -np.abs(self.difference) / errors.difference)
            return Figures(
                complete=self.complete,
                se=errors.complete,
                weighted=self.complete - self.difference,
                se_weighted=errors.weighted,
                shift=np.where(is_none, 0.0, self.difference / errors.complete),
                pvalue=np.where(testable, np.where(is_none, 1.0, pvalue), np.nan),
                isni=self._sensitivity * self._model.y_unit,
                c=np.abs(self._model.outcome_step * errors.complete / self._sensitivity),
                margin=quantile * errors.difference / errors.complete,
                quantile=quantile,
            )

    def support(self, clusters: Ints | None = None) -> Floats:
        """On how many rows or clusters each estimate rests: (Σ a)² / Σ a².

        Here a is the share of the estimate's variance that the model expects of a row or cluster.
        """
        model, fit = self._model, self._fit
        shares: Floats = (model.mixing @ fit.bread) @ model.x
        np.square(shares, out=shares)
        shares *= fit.curvature * fit.weights
        if clusters is not None:
            shares = Groups(clusters[self._order[: len(model.y)]]).sum(shares)
        return np.asarray(shares.sum(axis=1) ** 2 / _squares(shares))

    @cached_property
    def _sensitivity(self) -> Floats:
        """Troxel, Ma and Heitjan's index of local sensitivity to nonignorability (ISNI).

        It is for log odds of being observed that rise by 1 with each unit of the model's y. With o
        the complete rows, m those that lack only the outcome, v the variance function, φ the
        dispersion, and h the chance of being observed by a logistic regression on the same terms,

            ISNI = φ (X_o′ W_o V_o X_o)⁻¹ X_m′ (w h v)_m
        """
        model, fit, lacking = self._model, self._fit, self._model.x_lacking
        if not len(model.lacking):
            return np.full(len(self.complete), np.nan)
        # A sample of each kind of row gives h to three digits.
        a, b = thinned(len(model.y), 30_000), thinned(len(model.lacking), 30_000)
        weights = self._start[model.lacking]
        sampled = a.step * fit.weights[a], b.step * weights[b]
        is_observed = np.repeat([1.0, 0.0], [len(part) for part in sampled])
        both = np.hstack([model.x[:, a], lacking[:, b]])
        # Where the terms separate the two kinds of rows, h still tends to its limit of 0 or 1.
        found = fit_logistic(both, is_observed, weights=np.concatenate(sampled))
        observed = expit(found.coefficients @ lacking)
        if model.kind == "logistic":
            chance = expit(fit.coefficients @ lacking)
            spread = chance * (1 - chance)
        else:
            spread = np.full(len(observed), np.average(fit.residuals**2, weights=fit.weights))
        index = model.mixing @ fit.bread @ (lacking @ (weights * observed * spread))
        return np.asarray(index * model.units)


def _expected_variance(model: Model, first: Regression, second: Regression) -> Floats:
    """The variance of two fits' difference if the first is the true model, as in a score test.

    The sandwich is far too small where a rare outcome happens to miss the rows of large weight.
    """
    a, b = ((model.mixing @ fit.bread) @ model.x * fit.weights for fit in (first, second))
    if model.kind == "logistic":
        return np.asarray((a - b) ** 2 @ (first.curvature / first.weights))
    return np.asarray(_squares(a - b) * np.mean(first.residuals**2))


def _squares(values: Floats) -> Floats:
    return np.asarray(np.einsum("ij,ij->i", values, values))
