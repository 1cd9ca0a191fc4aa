"""Time series with their gaps filled, so that they can be shifted against the gaps.

Fills that ignored time would make the completed series rougher than the observed one. Its shifts
would then vary too little, and true MCAR would be rejected too often.
"""

from __future__ import annotations

import numpy as np

from pdmcar._calibration.filling.chain import Blocks, Turn, fill_in_turn
from pdmcar._chunks import chunks
from pdmcar._progress import Progress
from pdmcar._types import Bools, Floats

# The released p-values of calibration="shift" depend on both of these.
_SWEEPS = 2  # the first cannot yet use the other incomplete columns
_MOST_PERSISTENCE = 0.999  # at 1 the bridge's weights would be 0 / 0


def bridge_gaps(
    x: Floats, blocks: Blocks, width: int, rng: np.random.Generator, progress: Progress
) -> None:
    """Fill standardised rows × variables in place. Rows are steps of `width` parallel series.

    A block is its regression on the other variables plus residuals.
    A gap gets a stretch of residuals from elsewhere in time, bent to meet both of its ends.
    """

    def fill(turn: Turn) -> Floats:
        slopes = turn.slopes()
        residuals = x[:, turn.members] - x @ slopes
        return turn.lacking @ slopes + _residuals_in_gaps(residuals, turn.holes, width, rng)

    fill_in_turn(x, blocks, fill, _SWEEPS, progress)


def _residuals_in_gaps(
    residuals: Floats, holes: Bools, width: int, rng: np.random.Generator
) -> Floats:
    """Residuals for the rows with holes. All of a block's move alike, to keep exact relations."""
    seen = ~holes.reshape(-1, width)
    steps = len(seen)
    grid = residuals.reshape(steps, width, -1)
    grid[~seen] = 0.0
    n_seen = seen.sum(axis=0)
    level = grid.sum(axis=0) / np.maximum(n_seen, 1)[:, None]
    grid -= level * seen[..., None]
    adjacent = (seen[1:] & seen[:-1]).sum()
    variance = np.vdot(grid, grid) / n_seen.sum()
    phi = np.vdot(grid[1:], grid[:-1]) / (adjacent * variance) if adjacent and variance else 0.0
    phi = float(np.clip(phi, 0.0, _MOST_PERSISTENCE))

    step, series = np.nonzero(~seen)
    time = np.arange(steps, dtype=np.int32)[:, None]
    before = np.maximum.accumulate(np.where(seen, time, -1))[step, series]
    after = np.minimum.accumulate(np.where(seen, time, steps)[::-1])[::-1][step, series]
    # Each series' observed residuals, closed into a ring, are the stock of stretches.
    stock = grid.transpose(1, 0, 2)[seen.T]
    first = np.cumsum(n_seen) - n_seen
    start = rng.integers(len(stock), size=len(holes))[(before + 1) * width + series]

    fill = np.empty((len(step), grid.shape[2]))
    for part in chunks(len(step), 1 << 16):
        t, s, a, b = step[part], series[part], before[part], after[part]
        # A series with no value at all borrows from the whole stock.
        ring, offset = np.where(n_seen[s] > 0, n_seen[s], len(stock)), first[s] * (n_seen[s] > 0)
        at_a, at_t, at_b = (stock[offset + (start[part] + k - a) % ring] for k in (a, t, b))
        # The AR(1) interpolation weights; an end of the series is an end of no weight.
        left = np.where(a >= 0, phi ** (t - a), 0.0)[:, None]
        right = np.where(b < steps, phi ** (b - t), 0.0)[:, None]
        pull = left * (1 - right**2) * (grid[a, s] - at_a)
        pull += right * (1 - left**2) * (grid[b % steps, s] - at_b)
        fill[part] = level[s] + at_t + pull / (1 - (left * right) ** 2)
    return fill
