"""Bands and products, which the weights balance only where smooth curves prove not to be enough.

With a each row's weight before a step less its weight after it, a feature f is in balance if
Σ a f is 0. Its variance is taken as the larger of Σ a² f² and what the fitted odds expect of that.
"""

from __future__ import annotations

import itertools
from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from pdmcar._estimates.features import DUMMY, Block, Features
from pdmcar._estimates.selection import FOUND
from pdmcar._estimates.sums import gram, pieces
from pdmcar._tails import chi2_tail
from pdmcar._types import Floats

# No more than the bands of one number.
_MOST_PRODUCTS = 50
# So many rows give each band's variance to a few percent.
_SAMPLE = 50_000


class Shape(NamedTuple):
    """The dummies of one number's bands, or the products of two columns."""

    first: Block
    second: Block | None = None

    @property
    def columns(self) -> tuple[int, ...]:
        return tuple(block.column for block in self if block is not None)

    @property
    def width(self) -> int:
        if self.second is None:
            return int(self.first.band_of_cell[-1])
        return len(self.first.main) * len(self.second.main)

    def write(self, features: Features, out: Floats) -> None:
        """For as many rows as `out` has room for."""
        if self.second is None:
            bands = self.first.band_of_cell[self.first.cells[: out.shape[1]]]
            for band, row in enumerate(out, 1):
                row[:] = DUMMY * (bands == band)
            return
        pairs = itertools.product(self.first.main, self.second.main)
        for (u, v), row in zip(pairs, out, strict=True):
            np.multiply(features.matrix[u, : len(row)], features.matrix[v, : len(row)], out=row)


class _Rows(NamedTuple):
    """a of every row, and the two estimates of a² of a sample, scaled up to all rows."""

    imbalance: Floats
    sample: slice
    squares: Floats


def overlooked(
    features: Features,
    blocks: Sequence[Block],
    present: Sequence[Shape],
    imbalance: Floats,
    expected: Floats,
) -> Shape | None:
    """The shape that is most out of balance, unless chance explains it. `expected` is of a²."""
    sample = slice(0, len(imbalance), len(imbalance) // _SAMPLE | 1)
    squares = sample.step * np.array([imbalance[sample] ** 2, expected[sample]])
    rows = _Rows(imbalance, sample, squares)
    have, found = {shape.columns for shape in present}, []
    for family in (list(_bands(blocks, rows)), list(_products(features, blocks, rows))):
        for shape, statistic, df in family:
            pvalue = float(chi2_tail(statistic, df)) * len(family) if statistic > df else 1.0
            if pvalue < FOUND and shape.columns not in have:
                found.append((pvalue, df - statistic, shape))
    return min(found, key=lambda entry: entry[:2])[2] if found else None


def _bands(blocks: Sequence[Block], rows: _Rows) -> Iterator[tuple[Shape, float, int]]:
    for block in (block for block in blocks if block.is_curved):
        sums = _by_band(block, slice(len(rows.imbalance)), rows.imbalance)
        variances = np.maximum(*(_by_band(block, rows.sample, a) for a in rows.squares))
        yield Shape(block), _z2(sums, variances).sum(), int(np.count_nonzero(variances)) - 1


def _by_band(block: Block, rows: slice, values: Floats) -> Floats:
    bands = block.band_of_cell
    return np.asarray(np.bincount(bands, np.bincount(block.cells[rows], values, len(bands)))[1:])


def _products(
    features: Features, blocks: Sequence[Block], rows: _Rows
) -> Iterator[tuple[Shape, float, int]]:
    """A pair of columns is judged by the sum of its products' z²."""
    if len(blocks) < 2:
        return
    main = [u for block in blocks for u in block.main]
    sums, matrix = np.zeros((len(main), len(main))), features.matrix[:, : len(rows.imbalance)]
    for part in pieces(matrix[: len(main)]):
        values = matrix[main, part]
        sums += (values * rows.imbalance[part].astype(np.float32)) @ values.T
    squares = matrix[main, rows.sample] ** 2
    z2 = _z2(sums, np.maximum(*(gram(squares, a) for a in rows.squares)))
    starts = np.cumsum([0, *(len(block.main) for block in blocks[:-1])])
    statistics = np.add.reduceat(np.add.reduceat(z2, starts), starts, axis=1)
    for (i, first), (j, second) in itertools.combinations(enumerate(blocks), 2):
        if (shape := Shape(first, second)).width <= _MOST_PRODUCTS:
            yield shape, statistics[i, j], shape.width


def _z2(sums: Floats, variances: Floats) -> Floats:
    """0 for a feature that no row of the sample has."""
    return np.asarray(sums**2 / np.where(variances > 0, variances, np.inf))
