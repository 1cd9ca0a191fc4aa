"""Circular shifts in time, for one series or several parallel ones."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np

from pdmcar._calibration.arrays import Arrays
from pdmcar._calibration.filling.series import bridge_gaps
from pdmcar._calibration.moves import sums
from pdmcar._calibration.moves.move import Move
from pdmcar._chunks import chunks
from pdmcar._methods.doubts import Doubt
from pdmcar._progress import Progress
from pdmcar._table.timeline import LEAST_STEPS
from pdmcar._types import Floats, Ints

LONGER = (
    "Shifts need more steps in time. For repeated measures pass cluster= and time=. Otherwise "
    "test a longer series, or make each step a column."
)


class Shift(Move):
    calibration = noun = "shift"
    units = "runs of missing values"
    keeps_empty_rows = True

    @property
    def order(self) -> Ints | None:
        return self.table.timeline.order

    def limit(self, count: int) -> int:
        return min(count, self.table.timeline.steps - 1)

    def doubts(self) -> list[Doubt]:
        if self.table.timeline.steps >= LEAST_STEPS:
            return []
        return [Doubt("the series is too short for shifts to give a small p-value", remedy=LONGER)]

    def fill(self, arrays: Arrays, rng: np.random.Generator, progress: Progress) -> None:
        bridge_gaps(arrays.x, arrays.gaps, self.table.timeline.width, rng, progress)

    def scores(self, arrays: Arrays, count: int, rng: np.random.Generator) -> Iterator[Floats]:
        n, width = len(arrays.x), self.table.timeline.width
        if sums.rotates_quickly(arrays, n // width, count):
            yield from sums.rotations(arrays, np.arange(n), width, count, rng)
            return
        incomplete = sums.IncompleteRows(arrays)
        offsets = (1 + rng.choice(n // width - 1, count, replace=False)) * width
        for batch in chunks(count, incomplete.batch):
            sources = (incomplete.rows[:, None] + offsets[batch]) % n
            yield incomplete.scores(arrays.x.take(sources, axis=0))
