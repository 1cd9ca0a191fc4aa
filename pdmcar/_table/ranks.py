"""Ranks of a column's observed values, as shares between 0 and 1."""

import numpy as np

from pdmcar._types import Array, Bools, Floats, Ints

# Past this many observed values, sorting would take longer than all the rest of a test.
_MOST_SORTED = 8192
_BUCKETS = 1 << 16
# The top 16 bits of a float32 count up from 0 in its lower half, and down from 0 in its upper.
_HALF = _BUCKETS // 2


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
    ranks = _rank_of_bucket(_bucket(sample, median))
    some = sample[::16]
    true = (sample.searchsorted(some) + sample.searchsorted(some, "right")) / (2 * len(sample))
    if np.abs(ranks[_bucket(some, median)] - true).max() > tolerance:
        return exact_ranks(values, holes)
    return ranks.take(_bucket(values, median), mode="wrap")


def _rank_of_bucket(sample: Ints) -> Floats:
    """From the buckets of a sorted sample. An empty one takes the rank between its neighbours."""
    places = np.where(sample < _HALF, _HALF + sample, _BUCKETS - 1 - sample).astype(np.intp)
    used, counts = np.unique(places, return_counts=True)
    ascending = np.repeat(
        np.r_[0, np.cumsum(counts)] / len(sample), np.diff(np.r_[0, used, _BUCKETS])
    )
    ascending[used] = _middles(counts)
    return np.concatenate([ascending[_HALF:], ascending[_HALF - 1 :: -1]])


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
