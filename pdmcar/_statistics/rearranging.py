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


class _Swap:
    """Keeps a block's observed values, and those alone, on the rows where it is observed.

    A permutation sends some filled values to such rows, and as many observed values to holes.
    Matching the two sets in order of likeness makes the block's own permutation exact, however
    poor the fills. They then serve only to keep it in step with the other blocks.
    """

    def __init__(self, holes: Bools, members: Ints, likeness: Floats) -> None:
        order = np.argsort(likeness)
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


class Rearranger:
    """Yields batches of scores: resamples × variables × q.

    `x` is the completed table, rows × variables, whose observed values sum to 0.
    """

    def __init__(self, x: Floats, holes: Bools, indicators: BlockIndicators) -> None:
        self._x, self._holes, self._indicators = x, holes, indicators
        sample = indicators.sample
        self._share = sample.n_lacking / sample.n_observed[:, None]
        # A complete row adds nothing to the scores that the fixed totals do not already hold.
        self._incomplete = np.flatnonzero(holes.any(axis=1))
        self._observed = ~holes[self._incomplete][:, None, sample.own]
        cells = max(len(self._incomplete) * x.shape[1], self._share.size, len(x))
        self._batch = int(np.clip(4 * _BATCH_CELLS // cells, 1, _MOST_BATCH))

    def permutations(
        self, count: int, likeness: Floats, rng: np.random.Generator
    ) -> Iterator[Floats]:
        """`likeness` weights the variables so that similar rows of a block have similar sums."""
        x, n, m = self._x, len(self._x), len(self._incomplete)
        if self._rotates_quickly(n, count):
            # Rotations of rows that stand in random order are random permutations, and they form
            # a group, which is all that a permutation test asks.
            yield from self._rotations(rng.permutation(n), 1, count, rng)
            return
        swaps = [
            _Swap(self._holes[:, v], members, x[:, members] @ likeness[members])
            for v, members in self._indicators.sample.blocks
            if self._holes[:, v].any()
        ]
        slot = np.full(n, -1)
        slot[self._incomplete] = np.arange(m)
        for batch in chunks(count, self._batch):
            targets = np.tile(np.arange(n), (batch.stop - batch.start, 1))
            sources = rng.permuted(targets, axis=1)
            np.put_along_axis(targets, sources, np.arange(n), axis=1)
            values = x.take(sources[:, self._incomplete].T, axis=0)
            for swap in swaps:
                resample, target, source = swap(sources, targets)
                used = np.flatnonzero(slot[target] >= 0)[:, None]
                values[slot[target[used]], resample[used], swap.members] = x[
                    source[used], swap.members
                ]
            yield self._sums_at_holes(values)

    def shifts(self, width: int, count: int, rng: np.random.Generator) -> Iterator[Floats]:
        """Different circular shifts in time, of rows that are steps of `width` series."""
        n, total = len(self._x), self._x.sum(axis=0)
        if self._rotates_quickly(n // width, count):
            yield from self._rotations(np.arange(n), width, count, rng)
            return
        offsets = (1 + rng.choice(n // width - 1, count, replace=False)) * width
        for batch in chunks(count, self._batch):
            values = self._x.take((self._incomplete[:, None] + offsets[batch]) % n, axis=0)
            observed_sums = total - np.einsum("ibu,iu->bu", values, ~self._observed[:, 0])
            yield self._sums_at_holes(values) - observed_sums[..., None] * self._share

    def _sums_at_holes(self, values: Floats) -> Floats:
        """Σ x_u R_u M_v, from the values (incomplete rows × resamples × variables)."""
        values *= self._observed
        m, batch, d = values.shape
        q = self._share.shape[1]
        sums = np.zeros((batch * d, q))
        for part in chunks(m, 8 * _BATCH_CELLS // q):
            holes = self._holes[self._incomplete[part], :-1].astype(float)
            sums += values[part].reshape(len(holes), -1).T @ holes
        return sums.reshape(batch, d, q)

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
        grid, rest = (
            order[: segments * length].reshape(segments, length),
            order[segments * length :],
        )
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
