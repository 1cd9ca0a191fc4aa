"""Odds of being dropped that make the kept rows stand for the dropped ones.

With F a row's features, of which the first is 1, and W its weight so far, β minimises

    Σ over kept rows of W exp(F β) − (Σ over dropped rows of W F) β + ridge |β|² / 2

where the ridge spares the constant. At the minimum, the kept rows under the weights W exp(F β)
have the dropped rows' sums of F, less ridge β.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from pdmcar._estimates.sums import combined, gram, total
from pdmcar._types import Floats

# It leaves each feature out of balance by two rows' worth for each unit of its coefficient.
RIDGE = 2.0
# No log odds per standard deviation are this large, unless no weights can balance the feature.
_WILD = 25.0
_MOST_ITERATIONS = 60
_MOST_HALVINGS = 30


class Tilt(NamedTuple):
    coefficients: Floats
    hessian: Floats
    ridge: float

    def odds(self, features: Floats) -> Floats:
        return np.exp(combined(self.coefficients, features), dtype=float)


def tilted(features: Floats, weights: Floats, n_kept: int) -> Tilt:
    """The kept rows come first. If no weights can balance them, the ridge grows until β is tame."""
    target = total(features[:, n_kept:], weights[n_kept:])
    ridge = RIDGE
    while not (tilt := _newton(features[:, :n_kept], weights[:n_kept], target, ridge)):
        ridge *= 10
    return tilt


def _newton(kept: Floats, weights: Floats, target: Floats, ridge: float) -> Tilt | None:
    penalty = np.r_[0.0, np.full(len(kept) - 1, ridge)]
    beta = np.zeros(len(kept))
    beta[0] = np.log(target[0] / weights.sum())
    shares = (weights * np.exp(beta[0])).astype(kept.dtype)
    # The decrement is a squared imbalance in standard errors. Its floor is the sums' rounding.
    tolerance = max(1e-14, 1e4 * float(np.finfo(kept.dtype).eps) ** 2 * target[0])
    for _ in range(_MOST_ITERATIONS):
        hessian = gram(kept, shares)
        gradient = hessian[0] - target + penalty * beta
        hessian += np.diag(penalty)
        step = -np.linalg.solve(hessian, gradient)
        decrement = -gradient @ step
        if decrement < tolerance:
            return Tilt(beta + step, hessian, ridge)
        direction = combined(step, kept)
        for _ in range(_MOST_HALVINGS):
            with np.errstate(over="ignore", invalid="ignore"):
                growth = shares * np.expm1(direction)
            change = growth.sum(dtype=float) - target @ step + penalty @ (step * (beta + step / 2))
            # Near the minimum a full step is safe, and the change is lost in rounding.
            if change < 0 or (decrement < 1e-2 and np.isfinite(change)):
                break
            step, direction = step / 2, direction / 2
        else:
            return None
        beta, shares = beta + step, shares * np.exp(direction)
        if np.abs(beta[1:]).max(initial=0) > _WILD:
            return None
    return None
