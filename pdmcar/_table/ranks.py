"""Ranks of a column's observed values, as shares between 0 and 1."""

import numpy as np

from pdmcar._types import Array, Bools, Floats, Ints

# Past this many observed values, sorting would take longer than all the rest of a test.
_MOST_SORTED = 8192
_LEAST_COUNTED = 1000
_BUCKETS = 1 << 16
# The top 16 bits of a float32 count up from 0 in its lower half, and down from 0 in its upper.
_HALF = _BUCKETS // 2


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
    ranks = bucketed_ranks(values, *np.unique(sample, return_counts=True), tolerance)
    return exact_ranks(values, holes) if ranks is None else ranks


def bucketed_ranks(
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


def mid_ranks(counts: Array) -> Floats:
    """Of distinct values in order, from the number of rows that have each."""
    middles: Floats = (np.cumsum(counts) - counts / 2) / max(counts.sum(), 1)
    return middles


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
