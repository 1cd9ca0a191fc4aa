"""The one engine that resamples. It is handed a statistic, and a way to move the rows."""

from __future__ import annotations

import itertools
from collections.abc import Iterator, Sequence
from typing import NamedTuple, Protocol

import numpy as np

from pdmcar._calibration.arrays import Arrays
from pdmcar._calibration.moves.move import Move
from pdmcar._progress import Progress
from pdmcar._types import Floats

# Statistics that agree to this many digits are equal but for rounding, and count as ties.
TIE = 1e-9


class Statistic(Protocol):
    """A function of the scores, large values of which speak against MCAR."""

    def prepare(self, arrays: Arrays) -> tuple[Arrays, int]:
        """From the completed rows: those to move, and how many resamples `fit` must see."""

    def fit(self, pilot: Sequence[Floats]) -> float:
        """Set the scale from the first batches of scores, and return the data's own value."""

    def __call__(self, scores: Floats) -> Floats:
        """The value of each resample, from a batch of resamples × variables × indicators."""


class Draws(NamedTuple):
    most: int  # resamples
    stop_at: int  # how many may reach the data's value before the run stops
    rng: np.random.Generator
    progress: Progress

    @classmethod
    def of(cls, count: int, asked: int, rng: np.random.Generator, progress: Progress) -> Draws:
        """A p-value up to 0.05 never stops early; a larger one is within a quarter of itself."""
        return cls(count, max(20, (asked + 1) // 20), rng, progress)


class Resampled(NamedTuple):
    pvalue: float
    n_resamples: int
    unsurpassed: bool  # no resample reached the data's own statistic
    least: float  # the p-value if none of all that could be drawn had


def resample(statistic: Statistic, move: Move, arrays: Arrays, draws: Draws) -> Resampled:
    """Complete the rows, move them again and again, and count who reaches the data's value.

    Only one batch of resamples and the pilot are held at a time.
    """
    move.fill(arrays, draws.rng, draws.progress)
    arrays, pilot_size = statistic.prepare(arrays)
    count = move.limit(draws.most)
    batches = move.scores(arrays, count, draws.rng)
    pilot = list(_at_least(batches, pilot_size))
    observed = statistic.fit(pilot)
    values = (t for batch in itertools.chain(pilot, batches) for t in statistic(batch).tolist())
    steps = draws.progress.track(values, "Resampling", count)
    return Resampled(*besag_clifford(observed, steps, draws.stop_at), 1 / (count + 1))


def besag_clifford(
    observed: float, statistics: Iterator[float], stop_at: int
) -> tuple[float, int, bool]:
    """The sequential p-value of Besag and Clifford (Biometrika, 1991), valid at every level.

    It is h / L if the L-th resample is the h-th to reach the observed value, with h = `stop_at`,
    and (g + 1) / (B + 1) if only g of all B do.
    """
    threshold = observed - TIE * max(observed, 1.0)
    reached = drawn = 0
    for drawn, value in enumerate(statistics, 1):
        reached += value >= threshold
        if reached == stop_at:
            return reached / drawn, drawn, False
    return (reached + 1) / (drawn + 1), drawn, reached == 0


def _at_least(batches: Iterator[Floats], count: int) -> Iterator[Floats]:
    while count > 0 and (batch := next(batches, None)) is not None:
        count -= len(batch)
        yield batch
