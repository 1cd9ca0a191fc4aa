"""The functions of a table's values whose means the weights balance."""

from __future__ import annotations

import math
from collections.abc import Hashable, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from pdmcar._column import Column
from pdmcar._table.ranks import quick_ranks
from pdmcar._table.table import Table
from pdmcar._types import Array, Bools, Floats, Ints

# In standard deviations. Further out, balancing one value would take one huge weight.
_CLIP = 4.0
# Numbers with no more values than this may be codes, so each value is a band of its own.
_MOST_CODES = 50
_BANDS = 16
_LEAST_CELLS = 256
# The ridge then holds back an even label no more than it does a standardised number.
DUMMY = 2.0


class Block(NamedTuple):
    """One column's part of the features."""

    column: int
    values: Column  # in the table's own order of rows
    span: slice  # of `Features.matrix`
    holes: Bools | None
    cells: Ints  # a label's level, or a narrow range of a number's ranks; 0 is for the missing
    counts: Ints  # the rows in each cell
    band_of_cell: Ints  # wider ranges of ranks; again 0 is for the missing

    @property
    def label(self) -> Hashable:
        return self.values.name

    @property
    def width(self) -> int:
        return int(self.span.stop - self.span.start)

    @property
    def is_curved(self) -> bool:
        """Whether it is a number with more than two values."""
        return self.values.is_number and self.width > 1

    @property
    def main(self) -> range:
        """The features that enter products: a number's rank, or all dummies."""
        rows = range(self.span.start, self.span.stop)
        return rows[1:2] if self.is_curved else rows


@dataclass
class Features:
    """Of a number, its rank, the rank's square and its clipped value; of a label, its dummies.

    Each has mean 0 over the observed values, and is 0 where the value is missing.
    """

    matrix: Floats  # features × rows
    blocks: Sequence[Block]
    _memory: Array = field(default_factory=lambda: np.empty(0, dtype=np.uint8))

    @classmethod
    def of(cls, table: Table, columns: Sequence[int], order: Ints) -> Features:
        """Of these columns, with the rows in this order. A constant column has none."""
        widths = [_most_features(table.columns[j]) for j in columns]
        matrix = np.empty((sum(widths), len(order)), dtype=np.float32)
        blocks, start = [], 0
        for j in columns:
            x, holes = table.columns[j], table.missing(j)[order]
            if x.is_label:
                width, cells = _write_dummies(x.codes[order], holes, matrix[start:], len(x.levels))
            else:
                width, cells = _write_curves(x.values[order], holes, matrix[start:])
            if width:
                span = slice(start, start := start + width)
                counts, some = np.bincount(cells), holes if holes.any() else None
                blocks.append(Block(j, x, span, some, cells, counts, _bands(counts)))
        return cls(matrix[:start], blocks)

    def scratch(self, shape: tuple[int, int], dtype: type[np.floating[Any]]) -> Floats:
        """Always the same memory, since fresh pages cost more than the sums on them."""
        size = math.prod(shape) * np.dtype(dtype).itemsize
        if size > len(self._memory):
            self._memory = np.empty(max(size, self.matrix.nbytes), dtype=np.uint8)
        return self._memory[:size].view(dtype).reshape(shape)

    @cached_property
    def variances(self) -> Floats:
        """Of each feature's observed values."""
        squares = np.array([row @ row for row in self.matrix], dtype=float)
        for block in self.blocks:
            squares[block.span] /= block.counts[1:].sum()
        return squares.clip(min=float(np.finfo(np.float32).eps))


def standardised(values: Array, holes: Bools) -> tuple[Floats, float, float]:
    """The values less their mean and over their sd, 0 where missing; that mean; and that sd."""
    n = len(holes) - np.count_nonzero(holes)
    if not n:
        return np.zeros(len(holes)), 0.0, 0.0
    # Taking off one of the values leaves a constant column exactly 0, and no square overflows.
    origin = float(values[holes.argmin()])
    z = np.where(holes, origin, values).astype(float, copy=False) - origin
    largest = max(float(z.max()), -float(z.min()))
    if not largest:
        return z, origin, 0.0
    z /= largest
    mean = float(z.sum()) / n
    z -= mean
    z *= ~holes
    sd = math.sqrt(z @ z / n)
    z /= sd
    return z, origin + mean * largest, sd * largest


def _bands(counts: Ints) -> Ints:
    used = counts[1:] > 0
    if np.count_nonzero(used) <= _MOST_CODES:
        return np.concatenate([[0], np.cumsum(used)])
    return np.concatenate([[0], 1 + np.arange(len(used)) * _BANDS // len(used)])


def _most_features(x: Column) -> int:
    return len(x.levels) if x.is_label else 3


def _write_dummies(codes: Ints, holes: Bools, out: Floats, n_levels: int) -> tuple[int, Ints]:
    cells = np.where(holes, 0, codes.astype(np.int32) + 1)
    counts = np.bincount(cells, minlength=n_levels + 1)[1:]
    levels = np.flatnonzero(counts[:n_levels])
    # Of two levels one says it all. Of more, dropping one would make the ridge favour it.
    levels = levels[1:] if len(levels) <= 2 else levels
    for row, level in zip(out, levels, strict=False):
        row[:] = DUMMY * ((cells == level + 1) - counts[level] / counts.sum()) * ~holes
    return len(levels), cells


def _write_curves(values: Array, holes: Bools, out: Floats) -> tuple[int, Ints]:
    value, _, sd = standardised(values, holes)
    if not sd:
        return 0, np.empty(0, dtype=np.int16)
    seen = (~holes).astype(np.float32)
    out[1] = quick_ranks(values, holes)
    n_cells = min(max(_LEAST_CELLS, 2 * math.isqrt(len(holes))), 30_000)
    cells = ((out[1] * n_cells).astype(np.int16).clip(max=n_cells - 1) + np.int16(1)) * ~holes
    _centre(value.clip(-_CLIP, _CLIP, out=out[0]), seen)
    if np.count_nonzero(np.bincount(cells)[1:]) <= 2:
        return 1, cells
    _scale(out[1], seen)
    _scale(np.square(out[1], out=out[2]), seen)
    return 3, cells


def _scale(values: Floats, seen: Floats) -> None:
    """Standardise and clip them. `seen` is 1 where they are observed, and else 0."""
    _centre(values, seen)
    values /= math.sqrt(np.square(values).sum() / seen.sum()) or 1.0
    _centre(values.clip(-_CLIP, _CLIP, out=values), seen)


def _centre(values: Floats, seen: Floats) -> None:
    """NumPy sums in pairs, so single precision gives the mean to six digits."""
    values *= seen
    values -= values.sum() / seen.sum()
    values *= seen
