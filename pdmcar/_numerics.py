"""The numerical routines that the statistics share.

Sums by group, least squares, Newton's method, the best single cut, and tail probabilities. A matrix
X of k terms on n rows has the shape (k, n), so that each term is contiguous in memory. No routine
adds an intercept, and none depends on the order in which a sort leaves equal values.
"""

from __future__ import annotations

from collections.abc import Callable
from functools import cached_property
from typing import Literal, NamedTuple, TypeVar

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from pdmcar._types import Array, Bools, Floats, Ints

_Sums = TypeVar("_Sums")

# Sums by group


class Groups:
    """A partition of n rows by their `codes` (n,), which count from 0.

    There are `n_groups` groups, or as many as the largest code needs. Some may be empty. The
    methods take one variable (n,) or several (k, n), and compute in double precision.
    """

    def __init__(self, codes: Ints, n_groups: int = 0) -> None:
        self.codes = codes.astype(np.intp, copy=False)
        self.n_groups = max(n_groups, int(codes.max(initial=-1)) + 1)

    @cached_property
    def sizes(self) -> Ints:
        """The number of rows in each group."""
        return np.bincount(self.codes, minlength=self.n_groups)

    @property
    def df_within(self) -> int:
        """The degrees of freedom that are left once each group has its own mean."""
        return len(self.codes) - int(np.count_nonzero(self.sizes))

    def sum(self, x: Array) -> Floats:
        """Each group's sum of x: (n_groups,) or (k, n_groups)."""
        if x.ndim == 1:
            return np.asarray(np.bincount(self.codes, x, self.n_groups), dtype=float)
        return np.array([self.sum(row) for row in x]).reshape(len(x), self.n_groups)

    def mean(self, x: Array, *, where: Bools | None = None) -> Floats:
        """Each group's mean of x over the rows `where` (n,), and 0 if it has no such row."""
        if where is None:
            return self.sum(x) / np.maximum(self.sizes, 1)
        return self.sum(np.where(where, x, 0.0)) / np.maximum(self.sum(where), 1)

    def demean(self, x: Array, *, where: Bools | None = None) -> Floats:
        """Subtract each group's mean. Rows outside `where` (n,) count for nothing, and become 0."""
        centred: Floats = x - self.mean(x, where=where).take(self.codes, axis=-1)
        return centred if where is None else np.where(where, centred, 0.0)

    def crossed(self, codes: Ints) -> Groups:
        """The groups of rows that also agree in `codes` (n,), numbered as they first appear."""
        return Groups(pd.factorize(self.codes * (int(codes.max(initial=0)) + 1) + codes)[0])

    def rows(self) -> list[Ints]:
        """The rows of each group, in their own order."""
        return np.split(np.argsort(self.codes, kind="stable"), np.cumsum(self.sizes)[:-1])


# Sums over the rows of a tall matrix, in double precision whatever its own


def chunks(length: int, size: int, start: int = 0) -> list[slice]:
    """Slices of at most `size` that cover ``range(start, length)``."""
    size = max(size, 1)
    return [slice(at, min(at + size, length)) for at in range(start, length, size)]


def cache_chunks(X: Array, *, max_cells: int = 1 << 17) -> list[slice]:
    """Ranges of the n rows of X (k, n) that are quick to work on.

    `max_cells` stay in the processor's cache, and single precision sums them to six digits.
    """
    return chunks(X.shape[1], max(max_cells // max(len(X), 1), 1024))


def add_sums(a: _Sums, b: _Sums) -> _Sums:
    """The sums over two sets of rows, from a dataclass whose every field is a sum over one."""
    return type(a)(*map(np.add, vars(a).values(), vars(b).values()))


def gram(X: Floats, weights: Array | None = None) -> Floats:
    """Σ w x x′ (k, k) over the rows of X (k, n), for weights (n,) that are not negative."""
    sums = np.zeros((len(X), len(X)))
    for rows in cache_chunks(X):
        part = X[:, rows]
        if weights is not None:
            part = part * np.sqrt(weights[rows], dtype=X.dtype)
        sums += part @ part.T
    return sums


def cross(X: Floats, y: Array, weights: Array | None = None) -> Floats:
    """Σ w x y′ over the rows of X (k, n): (k,) for y (n,), and (k, m) for y (m, n)."""
    sums = np.zeros((len(X), *y.shape[:-1]))
    for rows in cache_chunks(X):
        if weights is None:
            part = y[..., rows].astype(X.dtype, copy=False)
        else:
            part = np.multiply(y[..., rows], weights[rows], dtype=X.dtype)
        sums += X[:, rows] @ part.T
    return sums


def predict(coefficients: Floats, X: Floats) -> Floats:
    """β′x for each row of X (k, n), in X's precision: (n,) for β (k,), and (m, n) for β (k, m)."""
    return coefficients.T.astype(X.dtype, copy=False) @ X


# Least squares


def solve_ridge(
    xx: Floats, xy: Floats, *, ridge: float | Floats = 0.0, rcond: float = 1e-10
) -> Floats:
    """The solution β of (X′X + diag(ridge)) β = X′y, from the sums xx (k, k) and xy (k,) or (k, m).

    `ridge` is one number or one for each term. Without any, terms may repeat each other: the
    directions whose eigenvalue is below `rcond` times the largest get no slope. The default suits
    terms of like size in double precision, and 1e-5 suits sums in single precision.
    """
    if np.any(ridge):
        return np.linalg.solve(xx + ridge * np.eye(len(xx)), xy)
    return np.linalg.lstsq(xx, xy, rcond=rcond)[0]


def least_squares(
    X: Floats,
    y: Array,
    *,
    weights: Array | None = None,
    ridge: float | Floats = 0.0,
    rcond: float = 1e-10,
) -> Floats:
    """The β that minimises Σ w (y − β′x)² + Σ ridge β²: (k,) for y (n,), (k, m) for y (m, n).

    X is (k, n). `solve_ridge` explains the keywords, and serves a caller who has the sums.
    """
    return solve_ridge(gram(X, weights), cross(X, y, weights), ridge=ridge, rcond=rcond)


def residualize(y: Array, X: Floats, groups: Groups | None = None) -> Floats:
    """The residuals of y (n,) or (m, n) on X (k, n), with a fixed effect for each of any groups."""
    if groups is not None:
        y, X = groups.demean(y), groups.demean(X)
    residuals: Floats = y - predict(least_squares(X, y), X)
    return residuals


# Newton's method


class Minimum(NamedTuple):
    """Where Newton's method stopped."""

    coefficients: Floats
    hessian: Floats  # before the last step
    last_step: Floats  # if there is no minimum, the direction in which the coefficients run away
    converged: bool


def newton(
    X: Floats,
    start: Floats,
    loss: Callable[[Floats, Floats], float],
    derivatives: Callable[[Floats, Floats], tuple[Floats, Floats]],
    *,
    max_steps: int = 30,
    shift_tol: float = 1e-4,
    decrement_tol: float = np.inf,
    give_up: Callable[[Floats], bool] | None = None,
) -> Minimum:
    """Minimise a convex loss of the index η = β′x of each row of X (k, n), by damped Newton steps.

    `loss(β, η)` is its value, and `derivatives(β, η)` its gradient g (k,) and Hessian H (k, k). The
    step is −H⁻¹g. The index is taken to be log odds or a log rate, so a step that moves no row's
    index by more than 1 always gains. A longer one is halved until the loss falls, and only then
    is the loss computed. It may return infinity to refuse a step.

    The method has converged once a step moves no index by `shift_tol`, and the decrement g′H⁻¹g,
    which is twice the predicted gain, is below `decrement_tol`. That step is still taken, and
    leaves an error of about its square. Otherwise it stops after `max_steps`, or if `give_up(β)`.
    """
    beta, index = start, predict(start, X)
    for _ in range(max_steps):
        gradient, hessian = derivatives(beta, index)
        step = -np.linalg.solve(hessian, gradient)
        shift = predict(step, X)
        longest = float(max(shift.max(), -shift.min()))
        converged = bool(longest < shift_tol and -gradient @ step < decrement_tol)
        if longest > 1:
            before = loss(beta, index)
            while 1 < longest < np.inf and not loss(beta + step, index + shift) <= before:
                step, shift, longest = step / 2, shift / 2, longest / 2
        beta = beta + step
        if converged or (give_up is not None and give_up(beta)):
            break
        index += shift
    return Minimum(beta, hessian, step, converged)


def expit(log_odds: Floats) -> Floats:
    """1 / (1 + exp(−log odds)), without overflow and without the time to import SciPy's."""
    largest_exponent = 700.0 if log_odds.dtype == np.float64 else 80.0
    chance: Floats = 1 / (1 + np.exp(np.minimum(-log_odds, largest_exponent)))
    return chance


def logistic_loss(log_odds: Floats, y: Array, weights: Array | None = None) -> float:
    """Minus the log likelihood of outcomes y (n,) of 0 and 1."""
    losses = np.logaddexp(0, (1.0 - 2.0 * y) * log_odds)
    return float(losses.sum() if weights is None else weights @ losses)


def fit_logistic(
    X: Floats,
    y: Array,
    *,
    weights: Array | None = None,
    ridge: float | Floats = 0.0,
    shift_tol: float = 1e-4,
    decrement_tol: float = np.inf,
) -> Minimum:
    """The logistic regression of y (n,), with both 0 and 1, on X (k, n), whose first term is 1.

    It minimises `logistic_loss` + Σ ridge β² / 2, and `newton` explains the tolerances. Where a
    maximum of the likelihood exists, it takes under ten steps. Under separation it does not
    converge, and its 30 steps leave the separated rows' chances at 0 or 1 to twelve digits.
    """
    penalty = np.broadcast_to(ridge, len(X))

    def loss(beta: Floats, log_odds: Floats) -> float:
        return logistic_loss(log_odds, y, weights) + float(penalty @ beta**2) / 2

    def derivatives(beta: Floats, log_odds: Floats) -> tuple[Floats, Floats]:
        chance = expit(log_odds)
        variance = chance * (1 - chance)
        hessian = gram(X, variance if weights is None else weights * variance)
        # Under separation the Hessian tends to a singular one.
        hessian += np.diag(penalty + 1e-14 * np.trace(hessian) + 1e-300)
        return cross(X, chance - y, weights) + penalty * beta, hessian

    share = float(np.average(y, weights=weights))
    start = np.zeros(len(X))
    start[0] = np.log(share / (1 - share))
    return newton(X, start, loss, derivatives, shift_tol=shift_tol, decrement_tol=decrement_tol)


# The best single cut


def best_split(
    sizes: Array, sums: Array, *, higher: Literal["above", "below", "either"] = "either"
) -> int | None:
    """Where to cut ordered groups in two, so that the two sides' means explain most of a variable.

    The groups have `sizes` (g,), and `sums` (g,) of the variable. With m of the n rows below a cut,
    and S their sum of the centred variable, the cut maximises S² / (m (n − m)). `higher` says which
    side should have the higher mean. Of cuts that are equal but for rounding, the lowest is taken.

    Returns the last group below the cut, or None if fewer than two groups have rows.
    """
    below, n = np.cumsum(sizes, dtype=float), float(sizes.sum())
    cuts = np.flatnonzero((sizes > 0) & (below < below[-1:]))
    if not len(cuts):
        return None
    below = below[cuts]
    excess = np.cumsum(sums - sizes * (sums.sum() / n))[cuts] / np.sqrt(below * (n - below))
    if higher == "either":
        excess = np.abs(excess)
    elif higher == "above":
        excess = -excess
    best = excess.max()
    return int(cuts[np.argmax(excess >= best - 1e-9 * abs(best))])


def best_cut(
    x: Array, y: Array, *, higher: Literal["above", "below", "either"] = "either"
) -> float | None:
    """The value t of x (n,) for which ``x > t`` explains most of y (n,), or None if x is constant.

    Equal values of x stay on one side. `best_split` has the formula, and needs no sort.
    """
    values, codes = np.unique(x, return_inverse=True)
    groups = Groups(codes)
    last = best_split(groups.sizes, groups.sum(y), higher=higher)
    return None if last is None else float(values[last])


# Tail probabilities


def chi2_tail(statistic: ArrayLike, df: ArrayLike) -> Floats:
    """P(χ²_df ≥ statistic), and 1 where there is no degree of freedom."""
    # Imported here because it would add a tenth to the time of `import pdmcar`.
    from scipy.special import chdtrc

    df = np.asarray(df)
    return np.where(df > 0, chdtrc(np.maximum(df, 1), np.asarray(statistic)), 1.0)


def holm(pvalues: Floats) -> Floats:
    """Holm's step-down adjustment: the running maximum of (m − i + 1) p₍ᵢ₎ over the m p-values.

    Equal p-values stay equal. NaN stays NaN, and is not counted as a test.
    """
    order = np.argsort(pvalues, kind="stable")[: np.count_nonzero(~np.isnan(pvalues))]
    adjusted = np.full(len(pvalues), np.nan)
    adjusted[order] = np.maximum.accumulate(pvalues[order] * np.arange(len(order), 0, -1))
    return adjusted.clip(max=1.0)
