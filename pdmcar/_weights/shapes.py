"""Terms beyond each column's own curves: products, bands, predictions, and the leaves of trees.

A shape's `write` fills in its terms, from the `features` of some `rows`.

Bands and products are searched for where the curves prove not to be enough. With a each row's
weight before a step less its weight after it, a feature f is in balance if Σ a f is 0. Its variance
is taken as the larger of Σ a² f² and what the fitted odds expect of that.
"""

from __future__ import annotations

import itertools
from collections.abc import Iterator, Sequence
from typing import NamedTuple, TypeAlias

import numpy as np
import pandas as pd

from pdmcar._column import Column
from pdmcar._given.adjustment import Adjustment
from pdmcar._given.trees import MOST_ROWS, Learner
from pdmcar._numerics import Groups, cache_chunks, chi2_tail, gram, least_squares, predict
from pdmcar._types import Floats, Ints
from pdmcar._weights.features import DUMMY, Block, Features, thinned

# A term that is chosen for its imbalance makes the weights move an estimate, even under MCAR.
# This is the most that one kind of choice adds to the false alarms of that test.
FOUND = 0.003
# A number with no more values may be a code, so each value is a band. No pair has more products.
_WIDEST = 50


class Products(NamedTuple):
    """Of two columns' ranks or dummies."""

    first: Block
    second: Block

    @property
    def columns(self) -> tuple[int, ...]:
        return self.first.column, self.second.column

    @property
    def width(self) -> int:
        return len(self.first.main) * len(self.second.main)

    def write(self, features: Floats, rows: slice, out: Floats) -> None:
        pairs = itertools.product(self.first.main, self.second.main)
        for (u, v), row in zip(pairs, out, strict=True):
            np.multiply(features[u], features[v], out=row)


class Dummies(NamedTuple):
    """Of one number's bands, or of one tree's leaves. A negative code has none."""

    columns: tuple[int, ...]
    codes: Ints

    @property
    def width(self) -> int:
        return int(self.codes.max()) + 1

    def write(self, features: Floats, rows: slice, out: Floats) -> None:
        for code, row in enumerate(out):
            np.multiply(self.codes[rows] == code, DUMMY, out=row)


class Prediction(NamedTuple):
    """A weighted sum of some features."""

    columns: tuple[int, ...]
    used: list[int]
    slopes: Floats

    @property
    def width(self) -> int:
        return 1

    def write(self, features: Floats, rows: slice, out: Floats) -> None:
        slopes = np.zeros(len(features))
        slopes[self.used] = self.slopes
        out[0] = predict(slopes, features)


class Filled(NamedTuple):
    """Incomplete columns' features, which are predicted from the `used` ones where missing.

    The standard errors take that regression as given. Its error moves an estimate only as far as
    the filled rows are out of balance, and columns that go missing with the dropped rows have
    steps of their own.
    """

    blocks: Sequence[Block]
    used: list[int]
    coefficients: Floats  # the intercepts, and then the slopes

    @property
    def columns(self) -> tuple[int, ...]:
        return tuple(block.column for block in self.blocks)

    @property
    def width(self) -> int:
        return sum(block.width for block in self.blocks)

    def write(self, features: Floats, rows: slice, out: Floats) -> None:
        slopes, at = np.zeros((self.width, len(features)), dtype=out.dtype), 0
        slopes[:, self.used] = self.coefficients[1:].T
        np.matmul(slopes, features, out=out)
        out += self.coefficients[0, :, None].astype(out.dtype)
        for block in self.blocks:
            own = out[at : at + block.width]
            own *= block.holes[rows]
            own += features[block.span]
            at += block.width


Shape: TypeAlias = Products | Dummies | Prediction | Filled


def most_out_of_balance(
    features: Features,
    blocks: Sequence[Block],
    present: Sequence[Shape],
    imbalance: Floats,
    expected: Floats,
    *,
    sample: int = 50_000,
) -> Shape | None:
    """The bands or products that are most out of balance, unless chance explains it.

    `imbalance` is a, and `expected` is E a² of each row. A `sample` gives the variances.
    """
    n, some = len(imbalance), thinned(len(imbalance), sample)
    squares = some.step * np.array([imbalance[some] ** 2, expected[some]])
    have = {shape.columns for shape in present if isinstance(shape, Products | Dummies)}
    found = []
    for search in (_bands, _products):
        family = list(search(features, blocks, imbalance, some, squares))
        for factors, statistic, df in family:
            if statistic > df and tuple(block.column for block in factors) not in have:
                pvalue = float(chi2_tail(statistic, df)) * len(family)
                found.append((pvalue, df - statistic, factors))
    pvalue, _, factors = min(found, key=lambda entry: entry[:2], default=(1.0, 0.0, ()))
    if pvalue >= FOUND:
        return None
    if len(factors) == 2:
        return Products(*factors)
    return Dummies((factors[0].column,), _band_of_cell(factors[0])[factors[0].cells[:n]] - 1)


_Statistics: TypeAlias = Iterator[tuple[tuple[Block, ...], float, int]]  # with Σ z², and its df


def _band_of_cell(block: Block, *, n_bands: int = 16) -> Ints:
    """Ranges of ranks that count from 1. Band 0 is for the missing values."""
    used = block.counts[1:] > 0
    if np.count_nonzero(used) <= _WIDEST:
        return np.concatenate([[0], np.cumsum(used)])
    return np.concatenate([[0], 1 + np.arange(len(used)) * n_bands // len(used)])


def _bands(
    features: Features, blocks: Sequence[Block], imbalance: Floats, some: slice, squares: Floats
) -> _Statistics:
    for block in (block for block in blocks if block.is_curved):
        bands = _band_of_cell(block)
        parts = (slice(len(imbalance)), imbalance), (some, squares[0]), (some, squares[1])
        sums, *variances = (
            np.bincount(bands, np.bincount(block.cells[rows], values, len(bands)))[1:]
            for rows, values in parts
        )
        variance = np.maximum(*variances)
        yield (block,), _z2(sums.astype(float), variance).sum(), int(np.count_nonzero(variance)) - 1


def _products(
    features: Features, blocks: Sequence[Block], imbalance: Floats, some: slice, squares: Floats
) -> _Statistics:
    if len(blocks) < 2:
        return
    main = [u for block in blocks for u in block.main]
    sums, matrix = np.zeros((len(main), len(main))), features.matrix[:, : len(imbalance)]
    for rows in cache_chunks(matrix[: len(main)]):
        values = matrix[main, rows]
        sums += (values * imbalance[rows].astype(np.float32)) @ values.T
    squared = matrix[main, some] ** 2
    z2 = _z2(sums, np.maximum(*(gram(squared, a) for a in squares)))
    widths = [len(block.main) for block in blocks]
    starts = np.cumsum([0, *widths[:-1]])
    statistics = np.add.reduceat(np.add.reduceat(z2, starts), starts, axis=1).tolist()
    for i, j in itertools.combinations(range(len(blocks)), 2):
        if widths[i] * widths[j] <= _WIDEST:
            yield (blocks[i], blocks[j]), statistics[i][j], widths[i] * widths[j]


def _z2(sums: Floats, variances: Floats) -> Floats:
    """0 for a feature that no row of the sample has."""
    return np.asarray(sums**2 / np.where(variances > 0, variances, np.inf))


def jumps(
    features: Features,
    own: Block,
    causes: Sequence[Block],
    terms: Floats,
    *,
    least_gain: float = 10,
    most: int = 2,
) -> list[Shape]:
    """At `most` so many trees on `causes`, which tell more of `own` than a step's `terms` do.

    A sharp jump in its values, as at the age of a pension, biases a weighted estimate where the
    missingness jumps at the same place. The values show that place far more clearly than the
    missingness does, so the trees are grown on them. A leaf must explain `least_gain` times the
    noise's variance, which the best split of pure noise seldom does.
    """
    n = terms.shape[1]
    holes, values = own.holes[:n], features.matrix[own.span.start, :n]
    rows = np.flatnonzero(~holes)
    if len(rows) < 2 * (len(terms) + 1):
        return []
    rows = rows[:: len(rows) // MOST_ROWS + 1]
    X, y = np.vstack([np.ones(len(rows)), terms[:, rows]]), values[rows].astype(float)

    def fitted(X: Floats) -> tuple[Floats, float]:
        slopes = least_squares(X, y, ridge=1e-9 * len(y))  # dummies repeat the constant
        return slopes, float(np.square(y - slopes @ X).sum())

    slopes, left = fitted(X)
    noise = left / (len(y) - len(X))
    # Less noise than this is the rounding of single precision.
    if noise < 1e-9 or not _lacks_fit(slopes @ X, (y - slopes @ X) / noise**0.5, causes, rows):
        return []
    given = [
        Column.of_labels(k, block.cells[:n], ())
        if block.is_label
        else Column.of_numbers(k, features.matrix[block.span.start, :n])
        for k, block in enumerate(causes)
    ]
    # A jump on a slope shows in the residuals, but one on a sum of columns only in the values.
    learner, targets = Learner(Adjustment(given)), (values, values - predict(slopes[1:], terms))
    fits = (learner.fit(target.astype(float), holes, noise) for target in targets)
    trees = [pd.factorize(codes)[0] for fit in fits if fit for codes in fit.leaves if codes.any()]
    chosen: list[Shape] = []
    while trees and len(chosen) < most:
        wider = [np.vstack([X, np.eye(codes.max() + 1)[codes[rows]].T]) for codes in trees]
        squares = np.array([fitted(one)[1] for one in wider])
        costs = squares + least_gain * noise * np.array([codes.max() for codes in trees])
        # Two trees may part the kept rows alike, and then the first is taken.
        best = int(np.argmax(costs <= costs.min() * (1 + 1e-6)))
        if costs[best] >= left:
            break
        X, left = wider[best], squares[best]
        chosen.append(Dummies(tuple(block.column for block in causes), trees.pop(best)))
    return chosen


def _lacks_fit(
    fitted: Floats, residuals: Floats, causes: Sequence[Block], rows: Ints, *, level: float = 0.05
) -> bool:
    """Whether standardised residuals differ between bands of the fit, of a cause, or of two causes.

    This χ² test takes a hundredth of the time of the trees, and spares most steps from them.
    """
    bands = [_band_of_cell(block)[block.cells[rows]] for block in causes]
    coarse = [
        codes if block.is_label else 4 * codes // (codes.max() + 1)
        for block, codes in zip(causes, bands, strict=True)
    ]
    z = (fitted - fitted.mean()) / (fitted.std() or 1.0)
    partitions = [Groups(codes) for codes in (np.rint(4 * z.clip(-2, 2)).astype(int) + 8, *bands)]
    partitions += [Groups(a).crossed(b) for a, b in itertools.combinations(coarse, 2)]
    statistics = [groups.sum(residuals) @ groups.mean(residuals) for groups in partitions]
    df = [np.count_nonzero(groups.sizes) - 1 for groups in partitions]
    return bool(chi2_tail(statistics, df).min() * len(partitions) < level)
