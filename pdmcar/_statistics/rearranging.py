"""The scores Σ x_u g_uv of a completed table whose rows are permuted or shifted."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np

from pdmcar._encoding.table import chunks
from pdmcar._statistics.indicators import BlockIndicators
from pdmcar._types import Bools, Floats, Ints

_BATCH_CELLS = 1 << 17
_MOST_BATCH = 128
# From this many rows on, all rotations at once by FFT are quicker than a few hundred one by one,
# provided that their scores fit in this many numbers.
TALL_ROWS = 20_000
_MOST_SPECTRUM_CELLS = 6_000_000


class Rearranger:
    """Yields batches of scores, resamples × variables × q. `x` is centred, rows × variables."""

    def __init__(self, x: Floats, holes: Bools, indicators: BlockIndicators) -> None:
        self._x, self._holes, self._indicators = x, holes, indicators
        sample = indicators.sample
        self._share = sample.n_lacking / sample.n_observed[:, None]
        # A complete row adds nothing to the scores that the fixed totals do not already hold.
        self._incomplete = np.flatnonzero(holes.any(axis=1))
        cells = max(len(self._incomplete) * x.shape[1], self._share.size, len(x))
        self._batch = int(np.clip(4 * _BATCH_CELLS // cells, 1, _MOST_BATCH))

    def unmoved(self) -> Floats:
        return self._scores(self._incomplete[None])

    def permutations(self, count: int, rng: np.random.Generator) -> Iterator[Floats]:
        n = len(self._x)
        if self._rotates_quickly(n, count):
            # Rotations of rows that stand in random order are random permutations, and they form
            # a group, so the test stays exact.
            yield from self._rotations(rng.permutation(n), 1, count, rng)
            return
        for batch in chunks(count, self._batch):
            rows = np.tile(np.arange(n), (batch.stop - batch.start, 1))
            yield self._scores(rng.permuted(rows, axis=1, out=rows)[:, : len(self._incomplete)])

    def shifts(self, width: int, count: int, rng: np.random.Generator) -> Iterator[Floats]:
        """Different circular shifts in time, of rows that are steps of `width` series."""
        n = len(self._x)
        if self._rotates_quickly(n // width, count):
            yield from self._rotations(np.arange(n), width, count, rng)
            return
        offsets = (1 + rng.choice(n // width - 1, count, replace=False)) * width
        for batch in chunks(count, self._batch):
            yield self._scores((self._incomplete + offsets[batch, None]) % n)

    def _scores(self, sources: Ints) -> Floats:
        """`sources` (resamples × incomplete rows) says whose values each incomplete row gets."""
        own, (batch, m), d = self._indicators.sample.own, sources.shape, self._x.shape[1]
        sums = np.zeros((self._holes.shape[1], batch * d))
        lost = np.zeros((batch, d))
        for part in chunks(m, max(_BATCH_CELLS // (batch * d), 256)):
            holes = self._holes[self._incomplete[part]]
            values = self._x.take(sources[:, part].T, axis=0)
            lost += values.sum(axis=0)
            values *= ~holes[:, None, own]
            weights = holes.T.astype(float)
            weights[-1] = 1.0
            sums += weights @ values.reshape(len(holes), -1)
        by_indicator = sums.reshape(-1, batch, d)
        lost -= by_indicator[-1]
        # The total of x is 0, so its sum over the observed rows is minus the sum under its holes.
        scores: Floats = by_indicator[:-1].transpose(1, 2, 0) + lost[..., None] * self._share
        return scores

    def _rotates_quickly(self, steps: int, count: int) -> bool:
        segments = steps // max(steps // (count + 1), 1)
        fits = segments * self._share.size <= _MOST_SPECTRUM_CELLS
        return len(self._x) >= TALL_ROWS and count < steps and fits

    def _rotations(
        self, order: Ints, width: int, count: int, rng: np.random.Generator
    ) -> Iterator[Floats]:
        """Cut the rows into just over `count` segments and rotate those, all at once by FFT.

        The few rows that are left over, fewer than one segment, stay where they are.
        """
        from scipy import fft  # slow to import, and needed only for tall tables

        length = width * max(len(order) // width // (count + 1), 1)
        segments = len(order) // length
        grid, rest = order[: segments * length].reshape(segments, length), order[segments * length :]
        blocks = self._indicators.sample.blocks
        spectrum = np.zeros((segments // 2 + 1, *self._share.shape), dtype=complex)
        for part in chunks(length, max(2 * _BATCH_CELLS // (segments * max(self._share.shape)), 4)):
            values, holes = fft.rfft(self._x[grid[:, part]], axis=0), self._holes[grid[:, part]]
            for b, (_, members) in enumerate(blocks):
                g = fft.rfft(self._centred(holes, b), axis=0).conj()
                spectrum[:, members] += values[..., members].transpose(0, 2, 1) @ g
        scores = fft.irfft(spectrum, segments, axis=0)
        for b, (_, members) in enumerate(blocks):
            scores[:, members] += self._x[rest][:, members].T @ self._centred(self._holes[rest], b)
        offsets = 1 + rng.choice(segments - 1, count, replace=False)
        for batch in chunks(count, _MOST_BATCH):
            yield scores[offsets[batch]]

    def _centred(self, holes: Bools, b: int) -> Floats:
        """Block b's g on the given rows."""
        g: Floats = holes[..., :-1] - self._indicators.share[b]
        g *= ~holes[..., self._indicators.own[b], None]
        return g
