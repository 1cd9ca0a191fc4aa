"""Permutations, for rows that are independent."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np

from pdmcar._calibration.arrays import Arrays
from pdmcar._calibration.filling.matching import match_rows
from pdmcar._calibration.moves import sums
from pdmcar._calibration.moves.move import Move, batch_sizes
from pdmcar._progress import Progress
from pdmcar._types import Bools, Floats, Ints


class Permutation(Move):
    calibration = noun = "permutation"

    def fill(self, arrays: Arrays, rng: np.random.Generator, progress: Progress) -> None:
        match_rows(arrays.x, arrays.gaps, rng, progress)

    def scores(self, arrays: Arrays, count: int, rng: np.random.Generator) -> Iterator[Floats]:
        x, n = arrays.x, len(arrays.x)
        if sums.rotates_quickly(arrays, n, count):
            # Rotations of rows that stand in random order are random permutations, and they form
            # a group, which is all that a permutation test asks.
            yield from sums.rotations(arrays, rng.permutation(n), 1, count, rng)
            return
        weights = arrays.canonical_weights() if arrays.gaps else np.ones(0)
        swaps = [
            _Swap(holes, members, x[:, members] @ weights[members])
            for holes, members in arrays.gaps
        ]
        incomplete = sums.IncompleteRows(arrays)
        slot = np.full(n, -1)
        slot[incomplete.rows] = np.arange(len(incomplete.rows))
        for size in batch_sizes(count, incomplete.batch):
            targets = np.tile(np.arange(n), (size, 1))
            sources = rng.permuted(targets, axis=1)
            np.put_along_axis(targets, sources, np.arange(n), axis=1)
            values = x.take(sources[:, incomplete.rows].T, axis=0)
            for swap in swaps:
                resample, target, source = swap(sources, targets)
                used = np.flatnonzero(slot[target] >= 0)[:, None]
                returned = x[source[used], swap.members]
                values[slot[target[used]], resample[used], swap.members] = returned
            yield incomplete.sums(values)


class _Swap:
    """Keeps a block's observed values, and those alone, on the rows where it is observed.

    A permutation sends some filled values to such rows, and as many observed values to holes.
    Matching the two sets in the order of a canonical variate makes the block's own permutation
    exact, however poor the fills. They then serve only to keep it in step with the other blocks.
    """

    def __init__(self, holes: Bools, members: Ints, variate: Floats) -> None:
        # The order of ties differs between processors, but a stable one would change the released
        # p-values. Any order makes the permutation exact.
        order = np.argsort(variate)
        self.members, self._holes = members, np.ascontiguousarray(holes)
        self._filled, self._observed = order[holes[order]], order[~holes[order]]
        self._rank = np.full(len(holes), len(holes), dtype=np.int32)
        self._rank[self._observed] = np.arange(len(self._observed))

    def __call__(self, sources: Ints, targets: Ints) -> tuple[Ints, Ints, Ints]:
        """For each value to put back: its permutation, the row it goes to, the row it is from."""
        landed = targets[:, self._filled]
        needy = ~self._holes[landed]
        spare = np.sort(self._rank[sources[:, self._filled]], axis=1)
        return np.nonzero(needy)[0], landed[needy], self._observed[spare[spare < len(self._holes)]]
