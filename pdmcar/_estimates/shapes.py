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
from pdmcar._estimates.sums import pieces
from pdmcar._tails import chi2_tail
from pdmcar._types import Floats

# No more than the bands of one number.
_MOST_PRODUCTS = 50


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


def overlooked(
    features: Features,
    blocks: Sequence[Block],
    present: Sequence[Shape],
    imbalance: Floats,
    expected: Floats,
) -> Shape | None:
    """The shape that is most out of balance, unless chance explains it. `expected` is of a²."""
    rows = np.array([imbalance, imbalance**2, expected])
    have, found = {shape.columns for shape in present}, []
    for family in (list(_bands(blocks, rows)), list(_products(features, blocks, rows))):
        for shape, statistic, df in family:
            pvalue = float(chi2_tail(statistic, df)) * len(family) if statistic > df else 1.0
            if pvalue < FOUND and shape.columns not in have:
                found.append((pvalue, df - statistic, shape))
    return min(found, key=lambda entry: entry[:2])[2] if found else None


def _bands(blocks: Sequence[Block], rows: Floats) -> Iterator[tuple[Shape, float, int]]:
    for block in (block for block in blocks if block.is_curved):
        cells, bands = block.cells[: rows.shape[1]].astype(np.intp), block.band_of_cell
        sums, *squares = (np.bincount(bands, np.bincount(cells, a, len(bands)))[1:] for a in rows)
        variances = np.maximum(*squares)
        used = variances > 0
        yield Shape(block), (sums[used] ** 2 / variances[used]).sum(), np.count_nonzero(used) - 1


def _products(
    features: Features, blocks: Sequence[Block], rows: Floats
) -> Iterator[tuple[Shape, float, int]]:
    """A pair of columns is judged by the sum of its products' z²."""
    if len(blocks) < 2:
        return
    main = [u for block in blocks for u in block.main]
    sums, single = np.zeros((3, len(main), len(main))), rows.astype(np.float32)
    for part in pieces(features.matrix[: len(main), : rows.shape[1]]):
        values = features.matrix[main, part]
        squares = values**2
        for k, factor in enumerate((values, squares, squares)):
            sums[k] += (factor * single[k, part]) @ factor.T
    z2 = sums[0] ** 2 / np.maximum(sums[1:].max(axis=0), np.finfo(np.float32).tiny)
    starts = np.cumsum([0, *(len(block.main) for block in blocks[:-1])])
    statistics = np.add.reduceat(np.add.reduceat(z2, starts), starts, axis=1)
    for (i, first), (j, second) in itertools.combinations(enumerate(blocks), 2):
        if (shape := Shape(first, second)).width <= _MOST_PRODUCTS:
            yield shape, statistics[i, j], shape.width
