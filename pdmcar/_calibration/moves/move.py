"""What every way of moving rows offers."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Iterator
from typing import ClassVar

import numpy as np

from pdmcar._calibration.arrays import Arrays
from pdmcar._methods.doubts import Doubt
from pdmcar._progress import Progress
from pdmcar._table.table import Table
from pdmcar._types import Floats, Ints

# Resamples come in batches of about this many numbers, which stay in the processor's cache.
BATCH_CELLS = 1 << 19
MOST_BATCH = 128


def batch_sizes(count: int, size: int) -> Iterator[int]:
    return (min(size, count - done) for done in range(0, count, size))


class Move(ABC):
    """The missing values stay where they are, and completed rows of values move against them.

    A move keeps whatever dependence among the rows its null hypothesis allows.
    """

    calibration: ClassVar[str]  # as `MCARResult.calibration` reports it
    noun: ClassVar[str]  # one resample, in a sentence
    units: ClassVar[str] = ""  # what is independent, if the rows are not
    keeps_empty_rows: ClassVar[bool] = False

    def __init__(self, table: Table) -> None:
        self.table = table

    @property
    def order(self) -> Ints | None:
        """The order in which the move wants the table's rows, if not their own."""
        return None

    def limit(self, count: int) -> int:
        """How many of `count` resamples can be made."""
        return count

    def doubts(self) -> list[Doubt]:
        """Why a p-value from these moves may mislead."""
        return []

    @abstractmethod
    def fill(self, arrays: Arrays, rng: np.random.Generator, progress: Progress) -> None:
        """Complete `arrays.x` in place."""

    @abstractmethod
    def scores(self, arrays: Arrays, count: int, rng: np.random.Generator) -> Iterator[Floats]:
        """The scores of `count` resamples, in batches: resamples × variables × q."""
