"""Ranks of a column's observed values, as shares between 0 and 1."""

import numpy as np

from pdmcar._types import Array, Bools, Floats, Ints

# Past this many observed values, sorting would take longer than all the rest of a test.
_MOST_SORTED = 8192
_BUCKETS = 1 << 16
# The top 16 bits of a float32, in the order of the numbers that they stand for.
_ASCENDING = np.r_[_BUCKETS - 1 : _BUCKETS // 2 - 1 : -1, : _BUCKETS // 2]


def exact_ranks(values: Array, holes: Bools) -> Floats:
    """Mid-ranks, and 0 where the value is missing."""
    _, value, ties = np.unique(values[~holes], return_inverse=True, return_counts=True)
    ranks = np.zeros(len(holes))
    ranks[~holes] = _middles(ties)[value]
    return ranks


def quick_ranks(values: Array, holes: Bools, tolerance: float = 0.03) -> Floats:
    """Like `exact_ranks`, but a tall column is ranked against a sample of itself.

    Values tie if their distances from the median agree to 1%, unless that would put a rank off by
    more than `tolerance`. What stands at the missing values means nothing.
    """
    step = (len(holes) - np.count_nonzero(holes)) // _MOST_SORTED
    if not step:
        return exact_ranks(values, holes)
    sample = np.sort(values[:: step | 1][~holes[:: step | 1]]).astype(float)
    if len(sample) < _MOST_SORTED // 8:
        return exact_ranks(values, holes)
    median = float(sample[len(sample) // 2])
    if not 1e-25 < (np.abs(sample - median).max() or 1.0) < 1e25:
        return exact_ranks(values, holes)
    ranks = np.empty(_BUCKETS)
    counts = np.bincount(_bucket(sample, median), minlength=_BUCKETS)
    ranks[_ASCENDING] = _middles(counts[_ASCENDING])
    some = sample[::16]
    true = (sample.searchsorted(some) + sample.searchsorted(some, "right")) / (2 * len(sample))
    if np.abs(ranks[_bucket(some, median)] - true).max() > tolerance:
        return exact_ranks(values, holes)
    return ranks.take(_bucket(values, median), mode="wrap")


def _middles(counts: Ints) -> Floats:
    middles: Floats = (np.cumsum(counts) - counts / 2) / max(counts.sum(), 1)
    return middles


def _bucket(values: Array, median: float) -> Ints:
    distance = np.empty(len(values), dtype=np.float32)
    with np.errstate(all="ignore"):
        np.subtract(values, median, out=distance, dtype=np.float64, casting="unsafe")
    bits = distance.view(np.uint32)
    bits >>= 16
    return bits
