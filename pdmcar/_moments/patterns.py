"""Patterns of holes, packed into integers and counted."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from pdmcar._chunks import chunks
from pdmcar._table.table import Table
from pdmcar._types import Array, Bools, Floats, Ints

# A word of a key has seven bytes, since the eighth holds its sign.
_BITS = 56
_BYTE = (1 << np.arange(8, dtype=np.uint8))[:, None]
# Rows whose keys are held at once before they are counted.
SLAB_ROWS = 1 << 18


def n_words(n_columns: int) -> int:
    return max(1, -(-n_columns // _BITS))


def pack(holes: Bools) -> Ints:
    """Keys (rows × words) of holes (columns × rows), made a byte at a time."""
    keys = np.zeros((holes.shape[1], n_words(len(holes))), dtype="<i8")
    for k, part in enumerate(chunks(len(holes), 8)):
        if holes[part].any():
            bits = holes[part].view(np.uint8) * _BYTE[: part.stop - part.start]
            keys.view(np.uint8)[:, k + k // 7] = bits.sum(axis=0, dtype=np.uint8)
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

    def both_missing(self, n_columns: int) -> Floats:
        """Σ M_j M_k: the rows that lack both of two columns."""
        both = np.zeros((n_columns, n_columns))
        hit = np.flatnonzero(unpack(np.bitwise_or.reduce(self.keys)[None], np.arange(n_columns)))
        both[hit[:, None], hit] = counted_products(unpack(self.keys, hit), self.counts)
        return both


def counted_products(holes: Bools, counts: Array) -> Floats:
    """Σ count × M M' over patterns × columns, exactly."""
    width = holes.shape[1]
    exact = np.float32 if counts.sum() < 2**24 else np.float64
    total: Floats = np.zeros((width, width), dtype=exact)
    for part in chunks(len(holes), max((1 << 16) // (width + 1), 512)):
        rows: Floats = holes[part].astype(exact)
        times: Floats = counts[part, None].astype(exact)
        # In a wide table patterns occur once, and a symmetric product is half the work.
        total += (rows * times if times.max() > 1 else rows).T @ rows
    return total.astype(float)
