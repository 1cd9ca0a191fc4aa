"""Odds of being dropped that make the kept rows stand for the dropped ones.

This is inverse probability tilting (Graham, Pinto and Egel, 2012). A kept row with features F and
weight W gets the odds exp(α + F β), where α and β minimise

    Σ over kept rows of W exp(α + F β) − Σ over dropped rows of W (α + F β) + ridge |β|² / 2

At the minimum, the kept rows under the weights W × odds have the dropped rows' total weight, and
their sums of F less ridge × β. Each of any groups has an α of its own. Given β, every α is known in
closed form, so the groups need no dummies and Newton's method works on β alone.
"""

from __future__ import annotations

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from pdmcar._numerics import Groups, Minimum, cross, gram, newton, predict
from pdmcar._types import Array, Floats, Ints
from pdmcar._weights.features import thinned

# It leaves each feature out of balance by two rows' worth for each unit of its coefficient.
RIDGE = 2.0
# No log odds per standard deviation are this large, unless no weights can balance the feature.
_WILD = 25.0


@dataclass(frozen=True)
class Intercepts:
    """The groups of a step's rows, of which the kept ones come first. Without codes there is one.

    Code 0 is for the rows whose group has too few kept rows. The other groups stand in for them.
    """

    n_kept: int
    codes: Ints | None = None

    def totals(self, weights: Floats) -> Floats:
        """The dropped weight that each group's kept rows must stand for."""
        dropped = weights[self.n_kept :]
        if self.codes is None:
            return np.array([dropped.sum()])
        totals = Groups(self.codes[self.n_kept :], int(self.codes.max()) + 1).sum(dropped)
        totals[0] = 0.0
        return np.asarray(totals * (dropped.sum() / totals.sum()))

    def sum(self, values: Floats) -> Floats:
        """Each group's sum of the kept rows' values (n_kept,)."""
        if self.codes is None:
            return np.array([values.sum(dtype=float)])
        return Groups(self.codes[: self.n_kept], int(self.codes.max()) + 1).sum(values)

    def sums(self, X: Floats, weights: Floats) -> Floats:
        """Each group's Σ w x over the kept rows of X (k, n_kept), as (k, groups)."""
        if self.codes is None:
            return cross(X, weights)[:, None]
        n_groups = int(self.codes.max()) + 1
        return np.array([self.sum(x * weights) for x in X]).reshape(len(X), n_groups)

    def spread(self, by_group: Floats, rows: slice) -> Array:
        """Each row's value of (..., groups), or a shape that broadcasts to it."""
        return by_group if self.codes is None else by_group[..., self.codes[rows]]


class Tilt(NamedTuple):
    """A row's odds are its group's scale × exp(F β − shift), which keeps them in range."""

    slopes: Floats
    shift: float
    scales: Floats
    ridge: float

    def odds(self, index: Floats, intercepts: Intercepts, rows: slice) -> Floats:
        """Of some rows, from their index F β."""
        scales = intercepts.spread(self.scales, rows)
        return np.asarray(_exp(index, self.shift) * scales, dtype=float)


def fit_tilt(
    F: Floats, weights: Floats, intercepts: Intercepts, ridge: float
) -> tuple[Tilt, Floats]:
    """The tilt for features F (k, n) and weights (n,), and each row's index F β."""
    n_kept, totals = intercepts.n_kept, intercepts.totals(weights)
    loss = _Loss(weights[:n_kept], intercepts, totals, ridge)
    slopes, ridge = _minimise(loss, F[:, :n_kept], cross(F[:, n_kept:], weights[n_kept:]))
    index = predict(slopes, F)
    shift = float(index[:n_kept].max())
    scales = _ratio(totals, intercepts.sum(weights[:n_kept] * _exp(index[:n_kept], shift)))
    return Tilt(slopes, shift, scales, ridge), index


def _minimise(
    loss: _Loss, kept: Floats, target: Floats, *, sample: int = 30_000
) -> tuple[Floats, float]:
    """β, and the ridge, which grows until β is tame if no weights can balance the features.

    A tall table's fit starts from that on a `sample` of its kept rows, and borrows its Hessian.
    """
    start, some = np.zeros(len(kept)), thinned(kept.shape[1], sample)
    if some.step > 1 and loss.intercepts.codes is None:
        few = loss.weights[some]
        on_sample = loss._replace(weights=few, intercepts=Intercepts(len(few)))
        found = on_sample.minimum(np.ascontiguousarray(kept[:, some]), target, start)
        if found.converged:
            found = loss.minimum(kept, target, found.coefficients, found.hessian)
        if found.converged:
            return found.coefficients, loss.ridge
    while not (found := loss.minimum(kept, target, start)).converged:
        loss = loss._replace(ridge=10 * loss.ridge)
    return found.coefficients, loss.ridge


def curvature(
    kept: Floats, shares: Floats, intercepts: Intercepts, ridge: float
) -> tuple[Floats, Floats]:
    """The Hessian in β, and each group's mean features (k, groups), under the shares W × odds.

    The Hessian is the sum of the squares and products of the features within the groups.
    """
    sums = intercepts.sums(kept, shares)
    means = _ratio(sums, intercepts.sum(shares))
    return gram(kept, shares) - sums @ means.T + ridge * np.eye(len(kept)), means


class _Loss(NamedTuple):
    """With α solved for, the loss is Σ D log Σ W exp(F β) − target β + ridge |β|² / 2.

    The outer sum is over the groups, D is a group's dropped weight, and `target` is Σ W F of all
    dropped rows.
    """

    weights: Floats  # of the kept rows
    intercepts: Intercepts
    totals: Floats
    ridge: float

    def minimum(
        self, kept: Floats, target: Floats, start: Floats, hessian: Floats | None = None
    ) -> Minimum:
        weights, intercepts, totals, ridge = self
        weights, has_dropped = weights.astype(kept.dtype, copy=False), totals > 0

        def loss(beta: Floats, index: Floats) -> float:
            shift = float(index.max())
            logs = np.log(intercepts.sum(weights * _exp(index, shift))[has_dropped]) + shift
            return float(totals[has_dropped] @ logs - target @ beta + ridge * beta @ beta / 2)

        def derivatives(beta: Floats, index: Floats) -> tuple[Floats, Floats]:
            shares = weights * _exp(index, float(index.max()))
            scale = _ratio(totals, intercepts.sum(shares)).astype(kept.dtype)
            shares *= intercepts.spread(scale, slice(len(shares)))
            if hessian is not None:
                return cross(kept, shares) - target + ridge * beta, hessian
            own, means = curvature(kept, shares, intercepts, ridge)
            return means @ totals - target + ridge * beta, own

        # The decrement is the squared imbalance in standard errors, before a last step that takes
        # nearly all of it away. It cannot be less than the rounding of the features' sums.
        rounding = 10 * float(np.finfo(kept.dtype).eps) * (totals.sum() + 1e5)
        return newton(
            kept,
            start,
            loss,
            derivatives,
            max_steps=60 if hessian is None else 8,
            shift_tol=0.05,
            decrement_tol=rounding if hessian is None else 1.0,
            give_up=lambda beta: bool(np.abs(beta).max(initial=0) > _WILD),
        )


def _exp(index: Floats, shift: float) -> Floats:
    """exp(index − shift), with no overflow and no exact 0."""
    shifted = index - shift
    return np.asarray(np.exp(shifted.clip(-50, 30, out=shifted), out=shifted))


def _ratio(a: Floats, b: Floats) -> Floats:
    """A / b, and 0 for a group that has nothing."""
    return np.asarray(a / np.where(b > 0, b, np.inf))
