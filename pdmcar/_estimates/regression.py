"""Weighted linear and logistic regression, each row's influence on it, and its sensitivity."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from pdmcar._errors import NotTestableError
from pdmcar._estimates.model import Model
from pdmcar._estimates.sums import gram, pieces
from pdmcar._types import Floats
from pdmcar._wording import listing

# Newton's method needs under ten steps where a maximum exists. Where none does, each step adds
# about 1 to some rows' log odds, so this many leave their chances at 0 or 1 to twelve digits.
_MOST_ITERATIONS = 30
# In log odds. A step of Newton's leaves an error of about its square.
_LAST_STEP = 1e-4
# In standard deviations of the outcome. Smaller residuals are rounding errors.
_EXACT = 1e-9


class Fit(NamedTuple):
    coefficients: Floats
    bread: Floats  # (X′ W V X)⁻¹, with V the model's variance function
    residuals: Floats
    curvature: Floats  # W V

    @classmethod
    def of(cls, model: Model, weights: Floats) -> Fit:
        x, y = model.x, model.y
        if model.kind != "logistic":
            bread = np.linalg.inv(gram(x, weights))
            coefficients = bread @ (x @ (weights * y))
            residuals = y - coefficients @ x
            if np.abs(residuals).max() < _EXACT:
                raise NotTestableError(
                    f"The predictors give {model.subject} exactly in the complete rows, so the "
                    f"regression has no error to judge a bias by."
                )
            return cls(coefficients, bread, residuals, weights)
        coefficients, last_step = _logistic(x, y, weights)
        if last_step.any():
            raise NotTestableError(_separation(model, last_step))
        chance = _expit(coefficients @ x)
        curvature = weights * chance * (1 - chance)
        return cls(coefficients, np.linalg.inv(gram(x, curvature)), y - chance, curvature)

    def influence(self, model: Model, weights: Floats) -> Floats:
        """bread · x w e of each row, whose sum of squares is the sandwich variance."""
        influence, factor = np.empty_like(model.x), weights * self.residuals
        for rows in pieces(influence):
            influence[:, rows] = (model.mixing @ self.bread) @ (model.x[:, rows] * factor[rows])
        return influence


def sensitivity(model: Model, fit: Fit) -> Floats:
    """Troxel, Ma and Heitjan's index of local sensitivity to nonignorability (ISNI).

    With o the complete rows, m those that lack only the outcome, v the variance function, φ the
    dispersion, and h the chance of being observed by a logistic regression on the same terms,

        ISNI = φ (X_o′ V_o X_o)⁻¹ X_m′ (h v)_m
    """
    lacking = model.matrix(model.lacking_outcome)
    both = np.hstack([model.x, lacking])
    is_observed = (np.arange(both.shape[1]) < len(model.y)).astype(float)
    # Where the terms separate the two kinds of rows, h still tends to its limit of 0 or 1.
    observed = _expit(_logistic(both, is_observed, np.ones(len(is_observed)))[0] @ lacking)
    if model.kind == "logistic":
        chance = _expit(fit.coefficients @ lacking)
        spread = chance * (1 - chance)
    else:
        spread = np.full(len(observed), np.mean(fit.residuals**2))
    return np.asarray(model.mixing @ fit.bread @ lacking @ (observed * spread))


def _logistic(x: Floats, y: Floats, weights: Floats) -> tuple[Floats, Floats]:
    """The coefficients by Newton's method; and 0, or the direction in which they run away."""
    share = weights @ y / weights.sum()
    beta = step = np.r_[np.log(share / (1 - share)), np.zeros(len(x) - 1)]
    scores = beta @ x
    for _ in range(_MOST_ITERATIONS):
        chance = _expit(scores)
        hessian = gram(x, weights * chance * (1 - chance))
        gradient = x @ (weights * (y - chance))
        step = np.linalg.solve(hessian + 1e-14 * np.trace(hessian) * np.eye(len(x)), gradient)
        direction = step @ x
        longest = np.abs(direction).max()
        if longest < _LAST_STEP:
            return beta + step, np.zeros(len(x))
        # Within 1 of the present log odds the quadratic is close enough for any step to gain.
        before = _loss(scores, y, weights) if longest > 1 else 0.0
        while longest > 1 and _loss(scores + direction, y, weights) > before:
            step, direction, longest = step / 2, direction / 2, longest / 2
        beta, scores = beta + step, scores + direction
    return beta, step


def _loss(scores: Floats, y: Floats, weights: Floats) -> float:
    return float(weights @ np.logaddexp(0, (1 - 2 * y) * scores))


def _expit(scores: Floats) -> Floats:
    return np.asarray(1 / (1 + np.exp(-scores.clip(-700, 700))))


def _separation(model: Model, direction: Floats) -> str:
    sizes = np.abs(direction[1:])
    terms = [t.name for t, size in zip(model.terms, sizes, strict=True) if size >= sizes.max() / 10]
    return (
        f"The logistic regression has no finite estimate, because of separation: in some or all "
        f"complete rows, {listing(terms)} can tell without error whether {model.subject}. Merge "
        f"rare labels, leave that predictor out, or pass model='linear'."
    )
