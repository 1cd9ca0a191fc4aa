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
# No kept row stands for e to this power of dropped ones.
HOPELESS = 30.0
# The last step changes no row's odds by more than 5%, so the Hessian before it still serves.
_SHORT = 0.05
_SAMPLE = 30_000
# With a smaller spread of the log odds, equal odds are as good a start as a sample's.
_STEEP = 0.2


class Tilt(NamedTuple):
    coefficients: Floats
    hessian: Floats

    def odds(self, features: Floats) -> Floats:
        return np.exp(combined(self.coefficients, features), dtype=float)


def tilted(features: Floats, weights: Floats, n_kept: int) -> Tilt:
    """The kept rows come first. If no weights can balance them, the ridge grows until β is tame."""
    kept, target = features[:, :n_kept], total(features[:, n_kept:], weights[n_kept:])
    start: Floats = np.zeros(len(features))
    if every := n_kept // _SAMPLE // 2 * 2:
        # A sample of the kept rows leads most of the way, if the odds differ much at all.
        some = np.ascontiguousarray(kept[:, :: every + 1])
        rough = _newton(some, weights[: n_kept : every + 1] * (every + 1), target, RIDGE, start)
        if rough and combined(rough.coefficients, some).std() > _STEEP:
            start = rough.coefficients
    ridge = RIDGE
    while not (tilt := _newton(kept, weights[:n_kept], target, ridge, start)):
        ridge, start = 10 * ridge, np.zeros(len(features))
    return tilt


def _newton(
    kept: Floats, weights: Floats, target: Floats, ridge: float, start: Floats
) -> Tilt | None:
    penalty, beta = np.r_[0.0, np.full(len(kept) - 1, ridge)], np.r_[0.0, start[1:]]
    shares = weights.astype(kept.dtype)
    if beta.any():
        shares *= np.exp(combined(beta, kept).clip(max=HOPELESS))
    beta[0] = np.log(target[0] / shares.sum(dtype=float))
    shares *= float(np.exp(beta[0]))
    # The decrement is the squared imbalance in standard errors. A step from d leaves about d² over
    # the dropped rows' weight, which need be no less than the rounding of the features' sums.
    tolerance = 10 * float(np.finfo(kept.dtype).eps) * (target[0] + 1e3)
    for _ in range(_MOST_ITERATIONS):
        hessian = gram(kept, shares)
        gradient = hessian[0] - target + penalty * beta
        hessian += np.diag(penalty)
        step = -np.linalg.solve(hessian, gradient)
        decrement, direction = -gradient @ step, combined(step, kept)
        longest = max(direction.max(), -direction.min())
        if decrement < tolerance and longest < _SHORT:
            return Tilt(beta + step, hessian)
        # Within 1 of the present log odds the quadratic is close enough for any step to gain.
        while longest > 1:
            growth = (shares * np.expm1(direction.clip(max=HOPELESS))).sum(dtype=float)
            if longest < HOPELESS and growth < target @ step - penalty @ (step * (beta + step / 2)):
                break
            step, direction, longest = step / 2, direction / 2, longest / 2
        beta, shares = beta + step, shares * np.exp(direction)
        if np.abs(beta[1:]).max(initial=0) > _WILD:
            return None
    return None
