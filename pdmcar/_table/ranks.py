"""Ranks of a column's observed values, as shares between 0 and 1, in memory or in partitions.

A sketch is a list of distinct values in order, each with the number of rows that it stands for.
Up to `size` distinct values it is exact. Past that, neighbours are pooled into `size` groups of
equal weight, each at its median, so a rank is off by about 1 / size. A value that many rows share
is never pooled. Sketches merge, so every partition ranks its values by the same rising function.
"""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from pdmcar._column import Column
from pdmcar._table.table import Table
from pdmcar._types import Array, Bools, Floats, Ints, Rows

# Past this many observed values, sorting would take longer than all the rest of a test.
_MOST_SORTED = 8192
_LEAST_COUNTED = 1000
_BUCKETS = 1 << 16
# The top 16 bits of a float32 count up from 0 in its lower half, and down from 0 in its upper.
_HALF = _BUCKETS // 2
# The search needs ranks to about 1%, as `quick_ranks` gives them in memory.
_ROUGH_SIZE = 1024
_SAMPLED_ROWS = 4096
# Fine sketches share this many values, 32 MB, among the columns and groups of a table.
_FINE_VALUES, _FINEST_SIZE = 1 << 21, 1 << 16
# On fewer values a binary search is quicker than building a table of buckets.
_LEAST_BUCKETED = 4096
_KEPT_BITS = 48  # of a float's 53
_GOLDEN_RATIO = (5**0.5 - 1) / 2


def distinct_values(values: Array) -> tuple[Array, Ints]:
    """`np.unique` with its inverse. Whole numbers in a short range are counted, and not sorted."""
    if len(values) > _LEAST_COUNTED and values.dtype.kind in "iuf":
        least, most = float(values.min()), float(values.max())
        if max(-least, most) < 2**31 and most - least < len(values):
            whole = values.astype(np.intp)
            if np.array_equal(whole, values):
                whole -= int(least)
                is_used = np.bincount(whole) > 0
                distinct = (np.flatnonzero(is_used) + int(least)).astype(values.dtype)
                return distinct, (np.cumsum(is_used) - 1)[whole]
    return np.unique(values, return_inverse=True)


def exact_ranks(values: Array, holes: Bools) -> Floats:
    """Mid-ranks, and 0 where the value is missing."""
    _, value, ties = np.unique(values[~holes], return_inverse=True, return_counts=True)
    ranks = np.zeros(len(holes))
    ranks[~holes] = mid_ranks(ties)[value]
    return ranks


def quick_ranks(values: Array, holes: Bools, tolerance: float = 0.03) -> Floats:
    """Like `exact_ranks`, but a tall column is ranked against a sample of itself.

    Values tie if their distances from the median agree to 1%, unless that would put a rank off by
    more than `tolerance`. What stands at the missing values means nothing.
    """
    step = (len(holes) - np.count_nonzero(holes)) // _MOST_SORTED
    if not step:
        return exact_ranks(values, holes)
    sample = values[:: step | 1][~holes[:: step | 1]].astype(float)
    if len(sample) < _MOST_SORTED // 8:
        return exact_ranks(values, holes)
    ranks = _bucketed_ranks(values, *np.unique(sample, return_counts=True), tolerance)
    return exact_ranks(values, holes) if ranks is None else ranks


def mid_ranks(counts: Array) -> Floats:
    """Of distinct values in order, from the number of rows that have each."""
    middles: Floats = (np.cumsum(counts) - counts / 2) / max(counts.sum(), 1)
    return middles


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
        """Like `ranks`, to the precision of the function `quick_ranks`."""
        quick = _bucketed_ranks(values, self.values, self.weights) if len(self.values) else None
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
            sketches[u] = Sketch.of(sample, _ROUGH_SIZE, seen / max(len(sample), 1))
        return cls(sketches, table.n_rows)

    @classmethod
    def fine(cls, table: Table, n_tables: int = 1) -> Ranking:
        """From every row, in as much detail as `n_tables` such rankings have room for."""
        numbers = _numbers(table)
        size = min(max(_FINE_VALUES // max(len(numbers) * n_tables, 1), _ROUGH_SIZE), _FINEST_SIZE)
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
    return {u: (x, j) for u, j, x in table.features() if x.is_number}


def _starts(ordered: Floats | Ints) -> Ints:
    """Where each run of equal values begins."""
    return np.flatnonzero(np.r_[len(ordered) > 0, ordered[1:] != ordered[:-1]])


def _bucketed_ranks(
    values: Array, known: Floats, weights: Array, tolerance: float = 0.03
) -> Floats | None:
    """Ranks among the `known` values, which are in order, by looking up a float's leading bits.

    None if values that share those bits are so many that a rank would be off by `tolerance`.
    """
    true = mid_ranks(weights)
    median = float(known[np.cumsum(weights).searchsorted(weights.sum() / 2, "right")])
    if not 1e-25 < (max(median - known[0], known[-1] - median) or 1.0) < 1e25:
        return None
    buckets = _bucket(known, median)
    ranks = _rank_of_bucket(buckets, weights)
    if np.abs(ranks[buckets] - true).max() > tolerance:
        return None
    return ranks.take(_bucket(values, median), mode="wrap")


def _rank_of_bucket(known: Ints, weights: Array) -> Floats:
    """From the buckets of sorted values. An empty one takes the rank between its neighbours."""
    places = np.where(known < _HALF, _HALF + known, _BUCKETS - 1 - known).astype(np.intp)
    used, starts = np.unique(places, return_index=True)
    counts = np.add.reduceat(weights, starts)
    below = np.r_[0, np.cumsum(counts)] / counts.sum()
    ascending = np.repeat(below, np.diff(np.r_[0, used, _BUCKETS]))
    ascending[used] = mid_ranks(counts)
    return np.concatenate([ascending[_HALF:], ascending[_HALF - 1 :: -1]])


def _bucket(values: Array, median: float) -> Ints:
    distance = np.empty(len(values), dtype=np.float32)
    with np.errstate(all="ignore"):
        # Taking off -0 makes +0 of both zeros, which must tie.
        np.subtract(values, median or -0.0, out=distance, dtype=np.float64, casting="unsafe")
    bits = distance.view(np.uint32)
    bits >>= 16
    return bits
