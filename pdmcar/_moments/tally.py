"""Sums by a whole number, such as an hour or a cluster's size, that merge across partitions."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from pdmcar._types import Array, Floats, Ints


class Tally(NamedTuple):
    keys: Ints  # distinct, and rising
    counts: Floats
    sums: Array  # quantities × keys

    @classmethod
    def of(cls, keys: Ints, values: Array, counts: Floats | None = None) -> Tally:
        """From quantities × items."""
        if np.any(keys[1:] < keys[:-1]):
            order = np.argsort(keys, kind="stable")
            keys, values = keys[order], values.take(order, axis=1)
            counts = None if counts is None else counts[order]
        starts = np.flatnonzero(np.diff(keys, prepend=keys[:1] - 1))
        if len(starts) == len(keys):
            return cls(keys, np.ones(len(keys)) if counts is None else counts, values)
        sums = np.array([np.add.reduceat(row, starts, dtype=float) for row in values])
        if counts is None:
            return cls(keys[starts], np.diff(starts, append=len(keys)).astype(float), sums)
        return cls(keys[starts], np.add.reduceat(counts, starts), sums)

    def merge(self, other: Tally) -> Tally:
        keys, counts, sums = (np.concatenate(both, -1) for both in zip(self, other, strict=True))
        return Tally.of(keys, sums, counts)
