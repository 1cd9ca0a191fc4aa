"""Where a variable steps or bends with the given columns, as regression trees find it.

One tree splits on the columns, and finds steps, bands and corners. Another splits on two indices,
one linear in the columns and one quadratic, and finds thresholds on a sum or a product.
"""

from __future__ import annotations

from typing import Any, NamedTuple

import numpy as np

from pdmcar._given.adjustment import Adjustment, centred
from pdmcar._numerics import (
    Groups,
    best_cut,
    chunks,
    expit,
    gram,
    least_squares,
    newton,
    residualize,
)
from pdmcar._types import Array, Bools, Floats, Ints

# Trees are grown on at most so many rows, which takes a tenth of a second.
MOST_ROWS = 1 << 15
_MIN_LEAF = 5


class TreeFit(NamedTuple):
    """What the trees found, for all rows, also those in which the variable is missing."""

    leaves: list[Ints]  # each row's leaf in each tree, or 0 throughout if it has no split
    smooth: list[Array]  # the least-squares fit and the logistic step, on each index


class Learner:
    """Grows the two trees for any variable, on the given columns of an adjustment.

    Labels with more than `max_levels` levels, or with fewer than `min_level_size` rows to each, are
    centred out and not split on.
    """

    def __init__(
        self, adjustment: Adjustment, *, max_levels: int = 30, min_level_size: int = 10
    ) -> None:
        self._n, self._unit = adjustment.n, adjustment.unit
        self._numbers = [_standardised(x) for x in adjustment.numbers]
        self._ranks = [_standardised(x) for x in adjustment.ranks]
        # Numbers with a long tail tie in the single precision that trees use, and ranks do not.
        self._axes = self._ranks + [codes.astype(np.float32) for codes in adjustment.ordinal]
        most = min(max_levels, self._n / min_level_size)
        self._coarse = [codes for codes in adjustment.labels if codes.max() < most]
        self._fine = [codes for codes in adjustment.labels if codes.max() >= most]
        self._sample = np.arange(self._n)
        if self._n > MOST_ROWS:
            drawn = np.random.default_rng(0).choice(self._n, MOST_ROWS, replace=False)
            self._sample = np.sort(drawn)

    def fit(self, x: Floats, holes: Bools, noise: float, *, min_gain: float = 10) -> TreeFit | None:
        """The trees of x (n,), or None if it does not follow the given columns.

        `noise` is its residual variance. A split stays if it explains `min_gain` times that, which
        the best split of pure noise seldom does.
        """
        rows = self._sample[~holes[self._sample]]
        if len(rows) < 2 * _MIN_LEAF or not (self._axes or self._coarse):
            return None
        y = x[rows] - x[rows].mean()
        for codes in self._fine:
            y = Groups(codes[rows]).demean(y)
        # A label becomes its levels' means, on which a tree's best split of the levels is a cut.
        labels = [
            _standardised(Groups(codes[rows], codes.max() + 1).mean(y)).take(codes)
            for codes in self._coarse
        ]
        axes, penalty = self._axes + labels, min_gain * noise * self._unit
        on_columns = _grow([axis[rows] for axis in axes], y, penalty, int(len(rows) ** 0.5 / 2))

        terms = _Terms(self._numbers + labels, self._ranks, rows, y)
        X = terms.at(rows).astype(float)
        widths = terms.n_linear, len(X)
        slopes = np.zeros((4, len(X)))
        for k, width in enumerate(widths):
            slopes[k, :width] = least_squares(X[:width], y)
        # Noise alone gives each term a gain of one variance, and the penalty is beyond that.
        gain = float(np.square(slopes[1] @ X).sum())
        if on_columns.get_n_leaves() == 1 and gain < 2 * len(X) * noise * self._unit + penalty:
            return None
        for k, width in enumerate(widths):
            slopes[2 + k, :width] = _fit_step(X[:width], y, slopes[k, :width])

        fitted = np.hstack([slopes @ terms.at(part) for part in chunks(self._n, 1 << 12)])
        indices = fitted[2:].astype(np.float32)  # as trees take them
        on_indices = _grow(list(indices[:, rows]), y, penalty, max_leaves=6)
        leaves = [_leaves(on_columns, axes), _leaves(on_indices, list(indices))]
        return TreeFit(leaves, [*fitted[:2], *expit(fitted[2:])])


class _Terms:
    """A constant, the values and the ranks, and those products of two that add most to them.

    Of the values and of the ranks, `max_products` are taken: all those of three columns.
    """

    def __init__(
        self, values: list[Array], ranks: list[Array], rows: Ints, y: Floats, max_products: int = 6
    ) -> None:
        self._columns = values + ranks
        self.n_linear = 1 + len(self._columns)
        self._pairs: list[tuple[int, int]] = []
        linear = self.at(rows).astype(float)
        left = residualize(y, linear)
        for first, width in ((1, len(values)), (1 + len(values), len(ranks))):
            z = linear[first : first + width]
            gains = ((z * left) @ z.T) ** 2 / np.maximum(z**2 @ z.T**2, 1e-12)
            a, b = np.triu_indices(width)
            # In single precision, gains that differ by rounding alone are equal.
            best = np.argsort(-gains[a, b].astype(np.float32), kind="stable")[:max_products]
            self._pairs += zip((first + a[best]).tolist(), (first + b[best]).tolist(), strict=True)

    def at(self, rows: Ints | slice) -> Array:
        """Terms × rows."""
        terms = [column[rows] for column in self._columns]
        terms.insert(0, np.ones_like(terms[0]))
        return np.array(terms + [terms[a] * terms[b] for a, b in self._pairs])


def _fit_step(X: Floats, y: Floats, slopes: Floats, *, ridge: float = 1e-3) -> Floats:
    """The slopes of the index on which y makes its clearest step, from those of least squares.

    A straight line's direction is off by n^-½, so a threshold on it puts some √n rows on the wrong
    side: enough to bias a weighted mean by a standard error at any size. This fits a logistic step
    between y's two levels by Gauss-Newton, and the direction of that is off by about 1 / n. The
    `ridge` keeps the fit finite where the two sides do not overlap.
    """
    # In single precision, rows with the same terms have the same index.
    index = (slopes @ X).astype(np.float32)
    cut = best_cut(index, y)
    if cut is None:
        return slopes
    is_above = index > cut
    low, high = y[~is_above].mean(), y[is_above].mean()
    if high <= low:
        return slopes
    side = (y - low) / (high - low)
    start = slopes.copy()
    start[0] -= (cut + index[is_above].min()) / 2
    start *= 3 / index.std(dtype=float)  # the step at first takes about a standard deviation

    def loss(beta: Floats, index: Floats) -> float:
        return float(np.square(side - expit(index)).sum() + ridge * beta @ beta) / 2

    def derivatives(beta: Floats, index: Floats) -> tuple[Floats, Floats]:
        fitted = expit(index)
        jacobian = X * (fitted * (1 - fitted))
        return jacobian @ (fitted - side) + ridge * beta, gram(jacobian) + ridge * np.eye(len(X))

    return newton(X, start, loss, derivatives, max_steps=12, shift_tol=0.01).coefficients


def _grow(axes: list[Array], y: Floats, penalty: float, max_leaves: int) -> Any:
    """A tree, grown best split first and then pruned, so that a split may pay off through the next.

    It splits between distinct values only, and its fixed seed settles equally good splits.
    """
    from sklearn.tree import DecisionTreeRegressor  # slow to import

    tree = DecisionTreeRegressor(
        max_leaf_nodes=max(max_leaves, 4),
        min_samples_leaf=_MIN_LEAF,
        ccp_alpha=penalty / len(y),
        random_state=0,
    )
    return tree.fit(np.column_stack(axes), y)


def _leaves(tree: Any, axes: list[Array]) -> Ints:
    if tree.get_n_leaves() == 1:
        return np.zeros(len(axes[0]), dtype=np.intp)
    return np.asarray(tree.apply(np.column_stack(axes), check_input=False))


def _standardised(values: Array) -> Array:
    deviations = centred(values)
    return np.asarray(deviations / (deviations.std() or 1.0), dtype=np.float32)
