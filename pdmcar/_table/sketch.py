"""The ranks of whole columns whose rows lie in partitions, from sketches that merge.

A sketch is a list of distinct values in order, each with the number of rows that it stands for.
Up to `size` distinct values it is exact. Past that, neighbours are pooled into `size` groups of
equal weight, each at its median, so a rank is off by about 1 / size. A value that many rows share
is never pooled. Every partition then ranks its values by the same rising function.
"""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from pdmcar._column import Column
from pdmcar._table.ranks import bucketed_ranks, mid_ranks
from pdmcar._table.table import Table
from pdmcar._types import Bools, Floats, Ints, Rows

# The search needs ranks to about 1%, as `quick_ranks` gives them in memory.
ROUGH_SIZE = 1024
_SAMPLED_ROWS = 4096
# Fine sketches share this many values, 32 MB, among the columns and groups of a table.
_FINE_VALUES, _FINEST_SIZE = 1 << 21, 1 << 16
# On fewer values a binary search is quicker than building a table of buckets.
_LEAST_BUCKETED = 4096
_KEPT_BITS = 48  # of a float's 53
_GOLDEN_RATIO = (5**0.5 - 1) / 2


class Sketch(NamedTuple):
    values: Floats
    weights: Floats
    size: int

    @classmethod
    def of(cls, values: Floats, size: int, weight: float = 1.0) -> Sketch:
        distinct, counts = np.unique(values, return_counts=True)
        return cls(distinct.astype(float), counts * weight, size)._pooled()

    def merge(self, other: Sketch) -> Sketch:
        values = np.concatenate([self.values, other.values])
        order = values.argsort(kind="stable")
        values, weights = values[order], np.concatenate([self.weights, other.weights])[order]
        starts = _starts(values)
        return Sketch(values[starts], np.add.reduceat(weights, starts), self.size)._pooled()

    def _pooled(self) -> Sketch:
        if len(self.values) <= self.size:
            return self
        starts = _starts((mid_ranks(self.weights) * self.size).astype(np.intp))
        weights = np.add.reduceat(self.weights, starts)
        medians = np.cumsum(self.weights).searchsorted(np.cumsum(weights) - weights / 2)
        return Sketch(self.values[medians], weights, self.size)

    @property
    def steps(self) -> Floats:
        """Every rank that a value can get: below the first value, at it, above it, and so on."""
        return mid_ranks(np.insert(self.weights, np.arange(len(self.weights) + 1), 0.0))

    def places(self, values: Floats) -> Ints:
        """Where each value's rank stands in `steps`."""
        below = self.values.searchsorted(values)
        places: Ints = 2 * below + (np.append(self.values, np.nan)[below] == values)
        return places

    def ranks(self, values: Floats) -> Floats:
        """Mid-ranks in the whole column, as shares between 0 and 1."""
        return self.steps[self.places(values)]

    def quick_ranks(self, values: Floats) -> Floats:
        """Like `ranks`, to the precision of `ranks.quick_ranks`."""
        quick = bucketed_ranks(values, self.values, self.weights) if len(self.values) else None
        return self.ranks(values) if quick is None else quick


@dataclass(frozen=True)
class Ranking:
    """A sketch of each of a table's numbers, by variable."""

    sketches: Mapping[int, Sketch]
    n_rows: int

    @classmethod
    def rough(cls, table: Table) -> Ranking:
        """From a sample of the rows, spaced so that it falls in step with no season."""
        sketches = {}
        for u, (x, j) in _numbers(table).items():
            holes = table.missing(j)
            seen = len(holes) - np.count_nonzero(holes)
            rows: Rows = slice(None)
            if seen > 2 * _SAMPLED_ROWS:
                places = np.arange(_SAMPLED_ROWS * len(holes) // seen) * _GOLDEN_RATIO
                rows = ((places - np.floor(places)) * len(holes)).astype(np.intp)
            sample = comparable(replace(x, values=x.values[rows][~holes[rows]]))
            sketches[u] = Sketch.of(sample, ROUGH_SIZE, seen / max(len(sample), 1))
        return cls(sketches, table.n_rows)

    @classmethod
    def fine(cls, table: Table, n_tables: int = 1) -> Ranking:
        """From every row, in as much detail as `n_tables` such rankings have room for."""
        numbers = _numbers(table)
        size = min(max(_FINE_VALUES // max(len(numbers) * n_tables, 1), ROUGH_SIZE), _FINEST_SIZE)
        sketches = {
            u: Sketch.of(comparable(x)[~table.missing(j)], size) for u, (x, j) in numbers.items()
        }
        return cls(sketches, table.n_rows)

    def merge(self, other: Ranking) -> Ranking:
        sketches = {u: sketch.merge(other.sketches[u]) for u, sketch in self.sketches.items()}
        return Ranking(sketches, self.n_rows + other.n_rows)

    def rounded(self) -> Ranking | None:
        """For the values as float32, or None if that would lose digits that tell rows apart."""
        sketches = {}
        for u, sketch in self.sketches.items():
            with np.errstate(over="ignore"):
                values = sketch.values.astype(np.float32).astype(float)
            if not np.isfinite(values).all() or np.any(values[1:] == values[:-1]):
                return None
            sketches[u] = sketch._replace(values=values)
        return replace(self, sketches=sketches)

    def ranks(self, x: Column, holes: Bools, u: int) -> Floats:
        """Of variable u in one partition, and 0 where it is missing."""
        return np.where(holes, 0.0, self.sketches[u].ranks(comparable(x)))

    def quick_ranks(self, x: Column, holes: Bools, u: int) -> Floats:
        """What stands at the missing values means nothing."""
        # The whole table decides, so that all its partitions use the same function.
        is_tall = self.n_rows > _LEAST_BUCKETED
        return self.sketches[u].quick_ranks(comparable(x)) if is_tall else self.ranks(x, holes, u)


def comparable(x: Column) -> Floats:
    """The values on a scale that all partitions share, though each has its own origin and unit."""
    if x.origin == 0 and x.unit == 1:
        return x.values if x.values.dtype.kind == "f" else x.values.astype(float)
    # Equal dates must tie, and the sum's last bits depend on the origin.
    mantissa, exponent = np.frexp(x.origin + x.unit * x.values.astype(float))
    rounded: Floats = np.ldexp(np.round(mantissa * 2.0**_KEPT_BITS), exponent - _KEPT_BITS)
    return rounded


def _numbers(table: Table) -> dict[int, tuple[Column, int]]:
    """Each variable that is a number, with its column."""
    found, u = {}, 0
    for j, column in enumerate(table.columns):
        for x in column.features:
            if x.is_label:
                u += len(x.levels)
            else:
                found[u], u = (x, j), u + 1
    return found


def _starts(ordered: Floats | Ints) -> Ints:
    """Where each run of equal values begins."""
    return np.flatnonzero(np.r_[len(ordered) > 0, ordered[1:] != ordered[:-1]])
