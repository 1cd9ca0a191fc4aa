"""Series: their fill, their circular shifts in time, and the quick changes that are searched."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from pdmcar._calibrate.lags import spread_places
from pdmcar._calibrate.moves import (
    Arrays,
    IncompleteRows,
    Move,
    Turn,
    fill_in_turn,
    rotates_quickly,
    rotations,
)
from pdmcar._calibrate.scores import Scores, skewness_bound
from pdmcar._given.adjustment import Adjustment
from pdmcar._methods.doubts import Doubt
from pdmcar._numerics import chunks
from pdmcar._progress import Progress
from pdmcar._table.timeline import LEAST_STEPS
from pdmcar._types import Bools, Floats, Ints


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


# What a series adds to the search under shifts: its quick changes, and the ceiling of a score.
#
# A shift keeps a season or a trend, so gaps in summer correlate with heat under many shifts, and
# the true alignment does not stand out. With H the filter that takes off a running mean, the score
# Σ (H x)(H g) compares the quick changes alone. H is symmetric, so that is Σ (H H x) g, and H H x
# can be shifted like any other feature.


class Filter(NamedTuple):
    """The changes of one family's standardised features, once they are clipped to `limits`."""

    family: str
    window: int  # of the running mean, in steps; it takes out the seasons that are longer
    limits: tuple[float, float] = (-np.inf, np.inf)


# The short window sees past a day of hours or a year of weeks, where the long one alone finds
# next to nothing. The long one sees past a year of days, and gains 18 points of power at 1%.
# A series that wanders seldom crosses into its extremes, and its changes elsewhere are only noise.
# So the long window looks at each end alone, from the 60th to the 90th percentile of the ranks,
# which gains 11 of those points.
_FILTERS = (
    Filter("pairs", 9),
    Filter("pairs", 81, (0.35, 1.39)),
    Filter("pairs", 81, (-1.39, -0.35)),
    Filter("curves", 9),
    Filter("curves", 81),
)


class Changes(NamedTuple):
    """The features of a series, followed by their quick changes."""

    scores: Scores
    arrays: Arrays
    excess_sd: Floats  # features × indicators, as `Move.excess_sd`


def with_changes(
    scores: Scores, arrays: Arrays, shift: Shift, adjustment: Adjustment | None
) -> Changes:
    """From completed rows. The effects of any given columns are taken out of the changes again."""
    families, timeline = scores.families, shift.timeline
    filters = [(f, one) for f in families.members for one in _FILTERS if one.family == f.name]
    for family, one in filters:
        families = families.with_copy(family, str(one))
    first, gamma, width = arrays.x.shape[1], [scores.gamma], timeline.width
    x, excess = (
        np.empty((len(arrays.x), families.n_features)),
        np.empty((families.n_features, arrays.q)),
    )
    x[:, :first], excess[:first] = arrays.x, shift.excess_sd(arrays)
    for (family, one), copy in zip(filters, families.members[-len(filters) :], strict=True):
        window = min(one.window, timeline.steps // 2 | 1)
        values = arrays.x[:, family.features].clip(*one.limits)
        values = _standardised(quick_changes(values, window, width))
        holes = _standardised(quick_changes(arrays.holes[:, : arrays.q], window, width))
        gamma.append(_gamma(values, holes))
        x[:, copy.features] = quick_changes(values, window, width)
        excess[copy.features] = shift.excess_sd(arrays, window)

    # Each change is missing where the feature is that it was made from.
    source = np.r_[(slice(0, first), *(family.features for family, _ in filters))]
    blocks: list[tuple[int, Ints]] = [
        (mask, np.flatnonzero(arrays.block[source] == b))
        for b, (mask, _) in enumerate(arrays.blocks)
    ]
    arrays, sd = Arrays(x, arrays.holes, blocks, arrays.share), scores.sd[source]
    z = np.r_[scores.z, np.zeros((len(source) - first, arrays.q))]
    for b, (mask, members) in enumerate(blocks):
        new = members[members >= first]
        if adjustment:
            x[:, new] = adjustment.readjusted(timeline.order, x[:, new], arrays.holes[:, mask])
        sd[new[~x[:, new].any(axis=0)]] = 0.0
        z[new] = x[:, new].T @ arrays.centred(b, slice(None)) / np.where(sd[new], sd[new], np.inf)
    changed = replace(scores, families=families, z=z, sd=sd, n_observed=scores.n_observed[source])
    return Changes(replace(changed, gamma=np.concatenate(gamma)), arrays, excess)


def quick_changes(x: Floats | Bools, window: int, width: int = 1) -> Floats:
    """Rows × variables less their running means over `window` steps, mirrored at the ends."""
    from scipy.ndimage import uniform_filter1d  # slow to import

    steps = np.asarray(x, dtype=float).reshape(len(x) // width, -1)
    changes: Floats = steps - uniform_filter1d(steps, window, axis=0, mode="reflect")
    return changes.reshape(x.shape)


def _standardised(changes: Floats) -> Floats:
    """Changes that are only rounding errors of standardised values become 0."""
    sd = np.sqrt(np.einsum("ij,ij->j", changes, changes) / len(changes))
    changes /= np.where(sd > 1e-9, sd, np.inf)
    return changes


def _gamma(values: Floats, holes: Floats) -> Floats:
    """As under permutations. Steps and long gaps change at a few rows, which meet by chance."""
    n = len(values)
    third, fourth = [], []
    for side in (values, holes):
        squares = side * side
        third.append(np.einsum("ij,ij->j", squares, side) / n)
        fourth.append(np.maximum(np.einsum("ij,ij->j", squares, squares) / n - 3, 0.0))
    return skewness_bound(np.outer(*third) / n**0.5, np.outer(*fourth) / n)


class Ceilings:
    """Fisher's transformation of a pair's score, against the most that the score could be.

    If a series wanders slowly, many shifts give a large correlation, and even a perfect rule such
    as "missing whenever x is in its top fifth" lies only two or three standard deviations out. But
    no shift can do better than a perfect rule. c · artanh(S / c) leaves a small score S as it is,
    and stretches one that comes near to its ceiling c. This is for the first d features.
    """

    def __init__(self, arrays: Arrays, d: int, width: int) -> None:
        n, self._d = len(arrays.x), d
        low = np.r_[np.zeros((1, d)), np.sort(arrays.x[:, :d], axis=0).cumsum(axis=0)]
        share = arrays.share[arrays.block[:d]]
        observed = n - np.count_nonzero(arrays.holes, axis=0)[arrays.own[:d], None]
        lacking = np.rint(share * observed).astype(np.intp)
        having = observed - lacking

        def least(k: Ints) -> Floats:
            return np.take_along_axis(low.T, k, axis=1)

        def most(k: Ints) -> Floats:
            sums: Floats = low[-1][:, None] - least(n - k)
            return sums

        # By the rearrangement inequality. A few missing values meet the extremes by chance, so
        # the fewer they are, the further off the ceiling is put. So does one gap at an end of the
        # series, which matches any trend perfectly.
        slack = 1 + 1 / np.maximum(np.minimum(lacking, having), 1)
        holes = arrays.holes[:, : arrays.q]
        slack[:, np.count_nonzero(holes[width:] != holes[:-width], axis=0) <= width] = 2
        self._top = slack * ((1 - share) * most(lacking) - share * least(having))
        self._bottom = slack * (share * most(having) - (1 - share) * least(lacking))

    def stretched(self, scores: Floats) -> Floats:
        """Resamples × features × indicators."""
        plain = scores[:, : self._d]
        ceiling = np.maximum(np.where(plain > 0, self._top, self._bottom), 1e-9)
        stretched = ceiling * np.arctanh((plain / ceiling).clip(-0.999999, 0.999999))
        return np.concatenate([stretched, scores[:, self._d :]], axis=1)
