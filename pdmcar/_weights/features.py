"""The functions of a table's values whose means the weights balance."""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from pdmcar._column import Column
from pdmcar._errors import NotTestableError
from pdmcar._table.ranks import quick_ranks
from pdmcar._types import Array, Bools, Floats, Ints

# A dummy is 0 or this. The ridge then holds back an even label as it does a standardised number.
DUMMY = 2.0
# A label with more levels has no dummies. A step may give each of its levels an intercept instead.
MOST_DUMMIES = 100
# Features × rows. In single precision these take 8 GB.
MOST_CELLS = 2_000_000_000


class Block(NamedTuple):
    """One column's part of the features."""

    column: int
    span: slice  # of `Features.matrix`
    is_label: bool
    holes: Bools
    cells: Ints  # each row's level, or its narrow range of ranks; 0 is for the missing
    counts: Ints  # the rows in each cell

    @property
    def columns(self) -> tuple[int, ...]:
        return (self.column,)

    @property
    def width(self) -> int:
        return int(self.span.stop - self.span.start)

    @property
    def is_curved(self) -> bool:
        """Whether it is a number with more than two values."""
        return not self.is_label and self.width > 1

    @property
    def features(self) -> range:
        return range(self.span.start, self.span.stop)

    @property
    def linear(self) -> range:
        """The features of a linear model: a number's value, or all dummies."""
        return self.features[:1] if self.is_curved else self.features

    @property
    def main(self) -> range:
        """The features that enter products: a number's rank, or all dummies."""
        return self.features[1:2] if self.is_curved else self.features

    def write(self, features: Floats, rows: slice, out: Floats) -> None:
        out[:] = features[self.span]


@dataclass(frozen=True)
class Features:
    """Of a number, its clipped value, its rank and the rank's square; of a label, its dummies.

    Each has mean 0 over the observed values, and is 0 where the value is missing.
    """

    matrix: Floats  # features × rows
    blocks: Sequence[Block]
    groupings: Mapping[int, Ints]  # the codes of the labels with too many levels for dummies

    @classmethod
    def of(cls, columns: Mapping[int, Column], order: Ints) -> Features:
        """Of the columns at these positions, with the rows in this order. A constant has none."""
        groupings = {
            j: x.codes[order].astype(np.intp) + 1
            for j, x in columns.items()
            if x.width > MOST_DUMMIES
        }
        columns = {j: x for j, x in columns.items() if j not in groupings}
        width = sum(x.width if x.is_label else 3 for x in columns.values())
        if width * len(order) > MOST_CELLS:
            raise NotTestableError(
                f"The weights would need {width:,} features of {len(order):,} rows, and the limit "
                f"is {MOST_CELLS:,} cells. Name the columns to balance in columns=."
            )
        matrix, blocks, start = np.empty((width, len(order)), dtype=np.float32), [], 0
        for j, x in columns.items():
            holes = np.zeros(len(order), dtype=bool) if x.holes is None else x.holes[order]
            if x.is_label:
                width, cells = _write_dummies(x.codes[order], x.width, holes, matrix[start:])
            else:
                width, cells = _write_curves(x.values[order], holes, matrix[start:])
            if width:
                span = slice(start, start + width)
                blocks.append(Block(j, span, x.is_label, holes, cells, np.bincount(cells)))
                start += width
        return cls(matrix[:start], blocks, groupings)

    def block(self, column: int | None) -> Block | None:
        return next((block for block in self.blocks if block.column == column), None)

    @cached_property
    def variances(self) -> Floats:
        """Of each feature's observed values."""
        squares = np.array([row @ row for row in self.matrix], dtype=float)
        for block in self.blocks:
            squares[block.span] /= block.counts[1:].sum()
        return squares.clip(min=float(np.finfo(np.float32).eps))


def thinned(n_rows: int, size: int) -> slice:
    """Evenly spaced rows, about `size` of them or all. An odd step follows no short cycle."""
    return slice(0, n_rows, n_rows // size | 1)


def standardised(values: Array) -> tuple[Floats, float, float]:
    """(x − mean) / sd, that mean, and that sd, which divides by n and is 0 for a constant."""
    # Taking off one of the values leaves a constant exactly 0, and scaling lets no square overflow.
    origin = float(values[0])
    z = np.subtract(values, origin, dtype=float)
    largest = max(float(z.max()), -float(z.min()))
    if not largest:
        return z, origin, 0.0
    z /= largest
    mean = float(z.mean())
    z -= mean
    sd = math.sqrt(z @ z / len(z))
    z /= sd
    return z, origin + mean * largest, sd * largest


def _write_dummies(codes: Ints, n_levels: int, holes: Bools, out: Floats) -> tuple[int, Ints]:
    """Returns the number of features written, and each row's cell."""
    cells = codes.astype(np.int16) + np.int16(1)
    cells[holes] = 0
    counts = np.bincount(cells, minlength=n_levels + 1)[1:]
    levels = np.flatnonzero(counts[:n_levels])
    # Of two levels one says it all. Of more, dropping one would make the ridge favour it.
    levels = levels[1:] if len(levels) <= 2 else levels
    for row, level in zip(out, levels, strict=False):
        row[:] = DUMMY * ((cells == level + 1) - counts[level] / counts.sum())
        row[holes] = 0
    return len(levels), cells


def _write_curves(values: Array, holes: Bools, out: Floats) -> tuple[int, Ints]:
    """Returns the number of features written, and each row's cell."""
    n = len(values)
    seen = ~holes if holes.any() else slice(None)
    values, cells = values[seen], np.zeros(n, dtype=np.int16)
    if not len(values) or values.min() == values.max():
        return 0, cells
    ranks = quick_ranks(values, np.zeros(len(values), dtype=bool)).astype(np.float32)
    # Cells are narrow enough to show a gap of √n rows, which would move a mean by its error.
    n_cells = min(max(256, 2 * math.isqrt(n)), 30_000)
    own = (ranks * np.float32(n_cells)).astype(np.int16).clip(max=n_cells - 1) + np.int16(1)
    cells[seen] = own
    if ((own > own.min()) & (own < own.max())).any():
        rank = _clipped(_scaled(ranks))
        value = _clipped(standardised(values)[0].astype(np.float32))
        curves = [value, rank, _clipped(_scaled(np.square(rank)))]
    else:  # two values count as two labels do
        curves = [DUMMY * ((own > own.min()) - np.mean(own > own.min()))]
    for row, curve in zip(out, curves, strict=False):
        row[:] = 0
        row[seen] = curve
    return len(curves), cells


def _scaled(x: Floats) -> Floats:
    """Standardise in place. NumPy sums in pairs, so single precision gives six digits."""
    x -= x.mean()
    x /= math.sqrt(np.square(x).mean()) or 1.0
    return x


def _clipped(z: Floats, *, limit: float = 4.0) -> Floats:
    """Clip and centre in place. Balancing a value beyond `limit` would take one huge weight."""
    if max(z.max(), -z.min()) > limit:
        z.clip(-limit, limit, out=z)
        z -= z.mean()
    return z
