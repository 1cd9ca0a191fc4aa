"""What every design's move offers, and two quick ways to the scores of moved rows."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Iterator
from typing import ClassVar, Literal, TypeAlias

import numpy as np

from pdmcar._calibrate.arrays import Arrays
from pdmcar._methods.doubts import Doubt
from pdmcar._numerics import chunks
from pdmcar._progress import Progress
from pdmcar._table.timeline import Timeline
from pdmcar._types import Floats, Ints

# What counts as independent: rows, clusters, runs of missing values in time, or patches of them.
Unit: TypeAlias = Literal["rows", "clusters", "runs", "patches"]

# Resamples come in batches of about this many numbers, which stay in the processor's cache.
BATCH_CELLS = 1 << 19
MOST_BATCH = 128


class Move(ABC):
    """The missing values stay where they are, and completed rows of values move against them.

    A move keeps whatever dependence among the rows its design allows.
    """

    unit: ClassVar[Unit]

    def __init__(self, timeline: Timeline) -> None:
        self.timeline = timeline

    def limit(self, count: int) -> int:
        """How many of `count` resamples can be made."""
        return count

    def doubts(self) -> list[Doubt]:
        """Why a p-value from these moves may mislead."""
        return []

    def excess_sd(self, arrays: Arrays) -> Floats:
        """By indicator: how much wider the data's own scores vary than those of moved rows."""
        return np.ones(arrays.q)

    @abstractmethod
    def fill(self, arrays: Arrays, rng: np.random.Generator, progress: Progress) -> None:
        """Complete `arrays.x` in place."""

    @abstractmethod
    def scores(self, arrays: Arrays, count: int, rng: np.random.Generator) -> Iterator[Floats]:
        """The scores of `count` resamples, in batches: resamples × variables × q."""


def batch_sizes(count: int, size: int) -> Iterator[int]:
    return (min(size, count - done) for done in range(0, count, size))


class IncompleteRows:
    """Scores from the incomplete rows alone. The complete ones add nothing to the fixed totals."""

    def __init__(self, arrays: Arrays) -> None:
        self._arrays = arrays
        self.rows = np.flatnonzero(arrays.holes.any(axis=1))
        self._observed = ~arrays.holes[self.rows][:, None, arrays.own]
        n, d = arrays.x.shape
        cells = max(len(self.rows) * d, d * arrays.q, n)
        self.batch = int(np.clip(BATCH_CELLS // cells, 1, MOST_BATCH))
        self._total = arrays.x.sum(axis=0)

    def sums(self, values: Floats) -> Floats:
        """Σ x_u R_u M_v, from the values (incomplete rows × resamples × variables)."""
        values *= self._observed
        (m, batch, d), q = values.shape, self._arrays.q
        sums = np.zeros((batch * d, q))
        for part in chunks(m, 2 * BATCH_CELLS // q):
            holes = self._arrays.holes[self.rows[part], :q].astype(values.dtype)
            sums += values[part].reshape(len(holes), -1).T @ holes
        return sums.reshape(batch, d, q)

    def scores(self, values: Floats) -> Floats:
        """Σ x_u g_uv, where the values on a variable's observed rows need not sum to 0."""
        observed_sums = self._total - np.einsum("ibu,iu->bu", values, ~self._observed[:, 0])
        share = self._arrays.share[self._arrays.block]
        scores: Floats = self.sums(values) - observed_sums[..., None] * share
        return scores


def rotates_quickly(
    arrays: Arrays, steps: int, count: int, *, min_rows: int = 20_000, max_cells: int = 6_000_000
) -> bool:
    """Whether all rotations at once are quicker than a few hundred one by one.

    They are from `min_rows` on, provided that their scores fit in `max_cells` numbers.
    """
    segments = steps // max(steps // (count + 1), 1)
    fits = segments * arrays.x.shape[1] * arrays.q <= max_cells
    return len(arrays.x) >= min_rows and count < steps and fits


def rotations(
    arrays: Arrays, order: Ints, width: int, count: int, rng: np.random.Generator
) -> Iterator[Floats]:
    """Cut the rows into just over `count` segments and rotate those, all at once by FFT.

    The few rows that are left over, fewer than one segment, stay where they are.
    """
    from scipy import fft  # slow to import, and needed only for tall tables

    x, shape = arrays.x, (arrays.x.shape[1], arrays.q)
    length = width * max(len(order) // width // (count + 1), 1)
    segments = len(order) // length
    grid, rest = order[: segments * length].reshape(segments, length), order[segments * length :]
    spectrum = np.zeros((segments // 2 + 1, *shape), dtype=complex)
    for part in chunks(length, max(BATCH_CELLS // 2 // (segments * max(shape)), 4)):
        values = fft.rfft(x[grid[:, part]], axis=0)
        for b, (_, members) in enumerate(arrays.blocks):
            g = fft.rfft(arrays.centred(b, grid[:, part]), axis=0).conj()
            spectrum[:, members] += values[..., members].transpose(0, 2, 1) @ g
    scores = fft.irfft(spectrum, segments, axis=0)
    for b, (_, members) in enumerate(arrays.blocks):
        scores[:, members] += x[rest][:, members].T @ arrays.centred(b, rest)
    offsets = 1 + rng.choice(segments - 1, count, replace=False)
    for batch in chunks(count, MOST_BATCH):
        yield scores[offsets[batch]]
