"""Patterns of holes, packed into integers and counted."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from pdmcar._chunks import chunks
from pdmcar._table.table import Table
from pdmcar._types import Array, Bools, Floats, Ints

# A float64 holds this many bits exactly, so a matrix product can do the packing.
_BITS = 52
# Rows whose keys are held at once before they are counted.
SLAB_ROWS = 1 << 18


def n_words(n_columns: int) -> int:
    return max(1, -(-n_columns // _BITS))


def bit_weights(n_columns: int) -> Floats:
    """The matrix (columns × words) that turns a row of holes into its key."""
    column = np.arange(n_columns)
    weights = np.zeros((n_columns, n_words(n_columns)))
    weights[column, column // _BITS] = 2.0 ** (column % _BITS)
    return weights


def pack(holes: Bools) -> Ints:
    """Keys (rows × words) of holes (columns × rows)."""
    keys = np.zeros((holes.shape[1], n_words(len(holes))), dtype=np.int64)
    for j in np.flatnonzero(holes.any(axis=1)):
        keys[:, j // _BITS] |= holes[j].astype(np.int64) << (j % _BITS)
    return keys


def unpack(keys: Ints, columns: Ints) -> Bools:
    """Holes (rows × columns) of keys, in the given columns."""
    holes = np.empty((len(keys), len(columns)), dtype=bool)
    for rows in chunks(len(keys), (1 << 18) // (len(columns) + 1)):
        holes[rows] = (keys[rows, columns // _BITS] >> (columns % _BITS)) & 1
    return holes


def sort_keys(keys: Ints) -> tuple[Ints, Ints]:
    """The order that brings equal keys together, and where each run of them starts."""
    words: Array = keys.T
    if keys.max(initial=0) < 1 << 16:
        words = words.astype(np.uint16)  # NumPy sorts these by radix
    order = np.lexsort(words)
    ordered = keys[order]
    fresh = np.ones(len(keys), dtype=bool)
    fresh[1:] = (ordered[1:] != ordered[:-1]).any(axis=1)
    return order, np.flatnonzero(fresh)


@dataclass(frozen=True)
class Patterns:
    """The distinct patterns, in the order of their keys, and the number of rows of each."""

    keys: Ints
    counts: Ints

    @classmethod
    def of_keys(cls, keys: Ints) -> Patterns:
        if keys.shape[1] > 1:
            order, starts = sort_keys(keys)
            return cls(keys[order[starts]], np.diff(starts, append=len(keys)))
        if keys.max(initial=0) < 4 * len(keys):
            counts = np.bincount(keys[:, 0])
            found = np.flatnonzero(counts)
            return cls(found[:, None], counts[found])
        found, counts = np.unique(keys[:, 0], return_counts=True)
        return cls(found[:, None], counts)

    @classmethod
    def of_table(cls, table: Table) -> Patterns:
        slabs = chunks(max(table.n_rows, 1), min(SLAB_ROWS, (1 << 26) // (len(table.columns) + 1)))
        return cls.merge(*(cls.of_keys(pack(table.holes(rows))) for rows in slabs))

    def merge(*parts: Patterns) -> Patterns:
        if len(parts) == 1:
            return parts[0]
        keys = np.concatenate([part.keys for part in parts])
        counts = np.concatenate([part.counts for part in parts])
        order, starts = sort_keys(keys)
        return Patterns(keys[order[starts]], np.add.reduceat(counts[order], starts))

    def holes(self, n_columns: int) -> Bools:
        return unpack(self.keys, np.arange(n_columns))
