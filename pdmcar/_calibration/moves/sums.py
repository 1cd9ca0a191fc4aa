"""Two quick ways to the scores of moved rows, which permutations and shifts share."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np

from pdmcar._calibration.arrays import Arrays
from pdmcar._calibration.moves.move import BATCH_CELLS, MOST_BATCH
from pdmcar._chunks import chunks
from pdmcar._types import Floats, Ints

# From this many rows on, all rotations at once by FFT are quicker than a few hundred one by one,
# provided that their scores fit in this many numbers.
TALL_ROWS = 20_000
_MOST_SPECTRUM_CELLS = 6_000_000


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


def rotates_quickly(arrays: Arrays, steps: int, count: int) -> bool:
    segments = steps // max(steps // (count + 1), 1)
    fits = segments * arrays.x.shape[1] * arrays.q <= _MOST_SPECTRUM_CELLS
    return len(arrays.x) >= TALL_ROWS and count < steps and fits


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
