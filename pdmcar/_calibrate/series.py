"""Series: their fill, and circular shifts in time, for one series or several parallel ones."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np

from pdmcar._calibrate.arrays import Arrays, Turn, fill_in_turn
from pdmcar._calibrate.lags import spread_places
from pdmcar._calibrate.moves import IncompleteRows, Move, rotates_quickly, rotations
from pdmcar._methods.doubts import Doubt
from pdmcar._numerics import chunks
from pdmcar._progress import Progress
from pdmcar._table.timeline import LEAST_STEPS
from pdmcar._types import Bools, Floats


class Shift(Move):
    """The rows are steps of `timeline.width` parallel series, which all rotate together."""

    unit = "runs"

    def limit(self, count: int) -> int:
        return min(count, self.timeline.steps - 1)

    def doubts(self) -> list[Doubt]:
        return [] if self.timeline.steps >= LEAST_STEPS else [Doubt("short-series")]

    def excess_sd(self, arrays: Arrays, window: int = 0) -> Floats:
        """That of times in bursts: for levels, or for the quick changes within a `window` of steps.

        It is 1 for even steps. The unit of time is the mean duration of each column's gaps. The
        ratios of variances stand in for those of standard deviations, since bursts also lengthen a
        score's tails. With their roots, 9% to 11% of true MCAR was still rejected at 5%.
        """
        width, excess = self.timeline.width, np.ones(arrays.q)
        elapsed = np.diff(
            self.timeline.times_of(self.timeline.rows(np.arange(0, len(arrays.x), width)))
        )
        if len(elapsed) < 2 or not np.ptp(elapsed):
            return excess
        # Series that are laid end to end go back in time where they meet.
        elapsed = np.where(elapsed < 0, np.median(elapsed).clip(min=0), elapsed)
        for v in range(arrays.q):
            missing = arrays.holes[:, v].reshape(-1, width)
            n_runs = np.count_nonzero(missing[1:] > missing[:-1])
            if duration := elapsed @ missing[1:].sum(axis=1) / max(n_runs, 1):
                waits = elapsed / duration
                excess[v] = _ratio_of_changes(waits, window) if window else _ratio_of_levels(waits)
        return excess

    def fill(self, arrays: Arrays, rng: np.random.Generator, progress: Progress) -> None:
        """A regression on the other variables, plus a stretch of residuals from elsewhere in time.

        Fills that ignored time would make the completed series rougher than the observed one. Its
        shifts would then vary too little, and true MCAR would be rejected too often.
        """
        x, width = arrays.x, self.timeline.width

        def fill(turn: Turn) -> Floats:
            slopes = turn.slopes()
            residuals = x[:, turn.members] - x @ slopes
            return turn.lacking @ slopes + _residuals_in_gaps(residuals, turn.holes, width, rng)

        # The first sweep cannot yet use the other incomplete columns.
        fill_in_turn(arrays, fill, progress, sweeps=2)

    def scores(self, arrays: Arrays, count: int, rng: np.random.Generator) -> Iterator[Floats]:
        n, width = len(arrays.x), self.timeline.width
        if rotates_quickly(arrays, n // width, count):
            yield from rotations(arrays, np.arange(n), width, count, rng)
            return
        incomplete = IncompleteRows(arrays)
        offsets = (1 + rng.choice(n // width - 1, count, replace=False)) * width
        for batch in chunks(count, incomplete.batch):
            sources = (incomplete.rows[:, None] + offsets[batch]) % n
            yield incomplete.scores(arrays.x.take(sources, axis=0))


def _ratio_of_levels(waits: Floats, *, max_lags: int = 256) -> float:
    """A score's variance under these waits between rows, over its variance under shifts by rows.

    Within a burst of rows both the values and the gaps persist for many rows, and a shift takes
    these stretches apart. If both correlate by r_ij = exp(-|t_i - t_j|), Bartlett's formula gives
    the ratio (1 + 2 Σ_k mean(r²)) / (1 + 2 Σ_k mean(r)²), with the means over rows k apart.
    """
    times, n_lags = waits.cumsum(), min(max_lags, len(waits) // 4)
    anchors = spread_places(len(times) - n_lags)
    r = np.exp(times[anchors] - times[anchors + np.arange(1, n_lags + 1)[:, None]])
    return float((1 + 2 * (r * r).mean(axis=1).sum()) / (1 + 2 * np.square(r.mean(axis=1)).sum()))


def _ratio_of_changes(waits: Floats, window: int) -> float:
    """The same for quick changes, which for values and gaps alike are large after a long wait.

    Under the same correlation, a step's change has a variance of v = 1 - exp(-wait), in proportion.
    With v averaged over the half of the window that weighs most, the ratio is mean(v²) / mean(v)².
    """
    from scipy.ndimage import uniform_filter1d  # slow to import

    v = uniform_filter1d(-np.expm1(-waits), window // 2 | 1)
    return float(np.mean(v * v) / np.mean(v) ** 2)


def _residuals_in_gaps(
    residuals: Floats, holes: Bools, width: int, rng: np.random.Generator
) -> Floats:
    """For each gap a stretch of observed residuals, bent to meet both of its ends.

    All the variables of a block take the same stretch, which keeps their exact relations.
    """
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
    phi = float(np.clip(phi, 0.0, 0.999))  # at 1 the weights below would be 0 / 0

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
