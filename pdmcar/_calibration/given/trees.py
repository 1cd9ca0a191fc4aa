"""Where a variable steps or bends with the given columns, as regression trees find it.

One tree splits on the columns, and finds steps, bands and corners. Another splits on two indices,
one linear in the columns and one quadratic, and finds thresholds on a sum or a product.
"""

from __future__ import annotations

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from pdmcar._chunks import chunks
from pdmcar._design.adjustment import Adjustment
from pdmcar._types import Array, Bools, Floats, Ints

# Trees are grown on at most so many rows, which takes a tenth of a second.
MOST_ROWS = 1 << 15
_LEAST_LEAF = 5
# A split stays if it explains this many times the noise's variance. The best split of pure noise
# seldom does.
_LEAST_GAIN = 10
_INDEX_LEAVES = 6
_MOST_PRODUCTS = 6  # all those of three columns
# Labels with more levels, or fewer rows to each, are centred out and not split on.
_MOST_LEVELS, _LEAST_LEVEL = 30, 10
_SHARPENING_STEPS = 12
_RIDGE = 1e-3  # keeps a fit finite where the two sides of a threshold do not overlap


class Fit(NamedTuple):
    """For all rows, also those in which the variable is missing."""

    leaves: list[Ints]  # of each tree
    smooth: list[Array]  # the least-squares fit and the logistic step, on each index


class Learner:
    def __init__(self, adjustment: Adjustment) -> None:
        self._n, self._unit = adjustment.n, adjustment.unit
        self._numbers = [_standardised(x) for x in adjustment.numbers]
        self._ranks = [_standardised(x) for x in adjustment.ranks]
        # Numbers with a long tail tie in the single precision that trees use, and ranks do not.
        self._axes = self._ranks + [codes.astype(np.float32) for codes in adjustment.ordinal]
        most = min(_MOST_LEVELS, self._n / _LEAST_LEVEL)
        self._coarse = [codes for codes in adjustment.labels if codes.max() < most]
        self._fine = [codes for codes in adjustment.labels if codes.max() >= most]
        self._sample = np.arange(self._n)
        if self._n > MOST_ROWS:
            self._sample = np.sort(np.random.default_rng(0).choice(self._n, MOST_ROWS, False))

    def fit(self, x: Floats, holes: Bools, noise: float) -> Fit | None:
        """None if x does not follow the given columns. `noise` is its residual variance."""
        from scipy.special import expit  # slow to import

        rows = self._sample[~holes[self._sample]]
        if len(rows) < 2 * _LEAST_LEAF or not (self._axes or self._coarse):
            return None
        y = x[rows] - x[rows].mean()
        for codes in self._fine:
            y -= _means(y, codes[rows], codes.max() + 1)[codes[rows]]
        # A label becomes its levels' means, on which a tree's best split of the levels is a cut.
        labels = [_standardised(_means(y, c[rows], c.max() + 1)).take(c) for c in self._coarse]
        axes, penalty = self._axes + labels, _LEAST_GAIN * noise * self._unit
        columns = self._tree([axis[rows] for axis in axes], y, len(rows) ** 0.5 / 2, penalty)
        terms = _Terms(self._numbers + labels, self._ranks, rows, y)
        design = terms.of(rows).astype(float)
        slopes = np.zeros((4, len(design)))
        for k, width in enumerate((terms.n_linear, len(design))):
            slopes[k, :width] = _solved(design[:width], y)
        # Noise alone gives each term a gain of one variance, and the penalty is beyond that.
        gain = float(np.square(slopes[1] @ design).sum())
        if columns.get_n_leaves() == 1 and gain < 2 * len(design) * noise * self._unit + penalty:
            return None
        for k, width in enumerate((terms.n_linear, len(design))):
            slopes[2 + k, :width] = _sharpened(design[:width], y, slopes[k, :width])
        single = slopes.astype(np.float32)
        fitted = np.hstack([single @ terms.of(part) for part in chunks(self._n, 1 << 14)])
        indices = self._tree(list(fitted[2:, rows]), y, _INDEX_LEAVES, penalty)
        leaves = [_leaves(columns, axes), _leaves(indices, list(fitted[2:]))]
        return Fit(leaves, [*fitted[:2], *expit(fitted[2:])])

    def _tree(self, axes: list[Array], y: Floats, leaves: float, penalty: float) -> Any:
        """Grown best split first, and then pruned, so that a split may pay off through the next."""
        from sklearn.tree import DecisionTreeRegressor  # slow to import

        tree = DecisionTreeRegressor(
            max_leaf_nodes=max(int(leaves), 4),
            min_samples_leaf=_LEAST_LEAF,
            ccp_alpha=penalty / len(y),
            random_state=0,
        )
        return tree.fit(np.column_stack(axes), y)


class _Terms:
    """A constant, the values and the ranks, and those products of two that add most to them."""

    def __init__(self, values: list[Array], ranks: list[Array], rows: Ints, y: Floats) -> None:
        self._columns = values + ranks
        self.n_linear = 1 + len(self._columns)
        self._pairs: list[tuple[int, int]] = []
        linear = self.of(rows).astype(float)
        left, first = y - _solved(linear, y) @ linear, 1
        for width in (len(values), len(ranks)):
            z = linear[first : first + width]
            gains = ((z * left) @ z.T) ** 2 / np.maximum(z**2 @ z.T**2, 1e-12)
            a, b = np.triu_indices(width)
            best = np.argsort(-gains[a, b], kind="stable")[:_MOST_PRODUCTS]
            self._pairs += zip((first + a[best]).tolist(), (first + b[best]).tolist(), strict=True)
            first += width

    def of(self, rows: Ints | slice) -> Array:
        """Terms × rows."""
        terms = [column[rows] for column in self._columns]
        terms.insert(0, np.ones_like(terms[0]))
        return np.array(terms + [terms[a] * terms[b] for a, b in self._pairs])


def _sharpened(design: Floats, y: Floats, slopes: Floats) -> Floats:
    """The slopes of the index on which y makes its clearest step.

    A straight line's direction is off by n^-½, so a threshold on it puts some √n rows on the wrong
    side: enough to bias a z at any size. This fits a logistic step between y's two levels by
    Gauss-Newton, and the direction of that is off by about 1 / n.
    """
    from scipy.special import expit  # slow to import

    index = slopes @ design
    order, count = np.argsort(index), np.arange(1, len(y))
    sums = np.cumsum(y[order] - y.mean())[:-1]
    cut = int(np.argmax(sums**2 / (count * count[::-1]))) + 1
    low, high = y[order[:cut]].mean(), y[order[cut:]].mean()
    if not (high > low and index.std() > 0):
        return slopes
    side = (y - low) / (high - low)
    slopes = slopes.copy()
    slopes[0] -= index[order[cut]]
    slopes *= 3 / index.std()  # the step at first takes about a standard deviation

    def loss(slopes: Floats) -> float:
        return float(np.square(side - expit(slopes @ design)).sum() + _RIDGE * slopes @ slopes)

    for _ in range(_SHARPENING_STEPS):
        fitted = expit(slopes @ design)
        jacobian = design * (fitted * (1 - fitted))
        curvature = jacobian @ jacobian.T + _RIDGE * np.eye(len(slopes))
        step = np.linalg.solve(curvature, jacobian @ (side - fitted) - _RIDGE * slopes)
        if (better := _downhill(loss, slopes, step)) is None:
            break
        slopes = better
    return slopes


def _downhill(loss: Callable[[Floats], float], start: Floats, step: Floats) -> Floats | None:
    now = loss(start)
    return next((to for part in (1, 0.3, 0.1) if loss(to := start + part * step) < now), None)


def _solved(design: Floats, y: Floats) -> Floats:
    return np.linalg.lstsq(design @ design.T, design @ y, rcond=1e-10)[0]


def _leaves(tree: Any, axes: list[Array]) -> Ints:
    if tree.get_n_leaves() == 1:
        return np.zeros(len(axes[0]), dtype=np.intp)
    return np.asarray(tree.apply(np.column_stack(axes), check_input=False))


def _means(y: Floats, codes: Ints, levels: int) -> Floats:
    means: Floats = np.bincount(codes, y, levels) / np.maximum(np.bincount(codes, None, levels), 1)
    return means


def _standardised(values: Array) -> Array:
    centred = values - values.mean(dtype=float)
    centred /= np.abs(centred).max() or 1.0  # so that squares neither overflow nor vanish
    return np.asarray(centred / (centred.std() or 1.0), dtype=np.float32)
