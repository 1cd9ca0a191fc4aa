"""Whether gaps follow the clock or the calendar. Shifts by a whole cycle would not move them.

The counts of missing values are laid out as repetitions × phases, such as days × hours, less what
a running mean over one cycle expects. A window of phases stands out if its sum is large in one
repetition after another. The p-value is the larger of two, with Bonferroni's factor:

- Chernoff's bound, if each repetition were turned by a random number of phases. It knows how
  seldom a few gaps coincide.
- Student's t over the repetitions, which holds though some phases have more rows than others.
"""

from __future__ import annotations

from bisect import bisect_left
from collections.abc import Callable
from functools import cache, cached_property
from typing import NamedTuple

import numpy as np

from pdmcar._calibrate.outcome import Dependence, SumsByKey, contrast
from pdmcar._types import Array, Floats, Ints

# A plain pattern shows in far fewer repetitions, and the latest ones are taken.
_MOST_REPETITIONS = 2000


class Cycle(NamedTuple):
    code: str
    period: int
    place: Callable[[Ints], tuple[Ints, Ints]]  # from hours since 1970 to repetition and phase


def _day_of_month(hours: Ints) -> tuple[Ints, Ints]:
    months = hours.astype("M8[h]").astype("M8[M]")
    return months.astype(np.intp), hours // 24 - months.astype("M8[D]").astype(np.intp)


def _steps(period: int) -> Cycle:
    return Cycle("steps", period, lambda t: np.divmod(t, period))


_HOUR = Cycle("hour of day", 24, lambda t: np.divmod(t, 24))
_WEEKDAY = Cycle("day of week", 7, lambda t: np.divmod(t // 24 + 3, 7))  # 1970 began on a Thursday
_DAY = Cycle("day of month", 31, _day_of_month)
_MONTH = Cycle("month", 12, lambda t: np.divmod(_day_of_month(t)[0], 12))
# By the kind of the clock's dtype. Durations count from 1970 to a year that is made up, so the days
# of the week are unknown. Integers count steps of unknown length, of which 7 may be a week, 12 a
# year, and 24, 48 or 96 a day.
_CYCLES = {
    "M": (_HOUR, _WEEKDAY, _DAY, _MONTH),
    "m": (_HOUR, Cycle("days", 7, lambda t: np.divmod(t // 24, 7)), _DAY, _MONTH),
    "i": tuple(map(_steps, (7, 12, 24, 48, 96))),
}


def sums_by_hour(clock: Array, values: Array) -> SumsByKey:
    """Of columns × rows. Each time of `clock` serves as many rows in a row."""
    width = values.shape[1] // len(clock)
    hours = clock.astype("M8[h]" if clock.dtype.kind == "M" else "m8[h]")
    known = ~np.isnat(hours)
    sums = values if width == 1 else values.reshape(len(values), -1, width).sum(axis=2)
    if not known.all():
        hours, sums = hours[known], sums[:, known]
    keys, counts, sums = _summed(hours.view(np.int64), sums)
    return SumsByKey(keys, counts * width, sums)


def _summed(keys: Ints, values: Array) -> SumsByKey:
    """Rows in no order are counted rather than sorted, if their keys lie close together."""
    if not np.any(keys[1:] < keys[:-1]) or np.ptp(keys) > 4 * len(keys):
        return SumsByKey.of(keys, values)
    places = keys - keys.min()
    counts = np.bincount(places)
    used = np.flatnonzero(counts)
    sums = np.array([np.bincount(places, row)[used] for row in values])
    return SumsByKey(used + keys.min(), counts[used].astype(float), sums)


def calendar_test(
    missing: SumsByKey, level: float, *, adjusted: SumsByKey | None = None, clock_kind: str = "M"
) -> list[Dependence]:
    """Each indicator's plainest cycle, if that is significant at `level`.

    `adjusted` has the residuals of the indicators, if there are given columns.
    """
    tested = adjusted or missing
    grids = [grid for cycle in _CYCLES[clock_kind] if (grid := _Grid(cycle, missing)).is_cycle]
    varies = np.flatnonzero(tested.sums.any(axis=1)).tolist()
    factor, found = len(grids) * len(varies), []
    for v in varies if grids else ():
        pvalues = [grid.pvalue(tested.sums[v], level / factor) * factor for grid in grids]
        windows = [
            grid.best_window(v, missing.sums[v], min(pvalues))
            for grid, pvalue in zip(grids, pvalues, strict=True)
            if pvalue < level
        ]
        if windows:
            # One cycle's gaps echo in another. The true one accounts for the most.
            found.append(max(windows, key=lambda one: round(one.size, 9)))
    return found


class _Grid:
    """One cycle's repetitions × phases. Those without rows, such as weekends, are left out."""

    def __init__(self, cycle: Cycle, hourly: SumsByKey) -> None:
        self.cycle = cycle
        repetition, phase = cycle.place(hourly.keys)
        repetition = np.cumsum(np.diff(repetition, prepend=repetition[:1]) > 0)
        first = max(int(repetition.max(initial=0)) + 1 - _MOST_REPETITIONS, 0)
        self._kept = slice(int(repetition.searchsorted(first)), None)
        repetition, phase = repetition[self._kept] - first, phase[self._kept]
        self._phases = np.flatnonzero(np.bincount(phase))
        self._shape = int(repetition.max(initial=0)) + 1, len(self._phases)
        self._cells = repetition * len(self._phases) + self._phases.searchsorted(phase)
        self._rows = self._sums(hourly.counts)

    @property
    def is_cycle(self) -> bool:
        """Whether there are repetitions, and phases to compare within them."""
        return self._shape[0] > 2 and int(np.count_nonzero(self._rows)) >= 1.5 * self._shape[0]

    def pvalue(self, by_hour: Array, level: float) -> float:
        """1 if it is plainly above `level`."""
        from scipy.special import stdtr  # slow to import

        sums, repetitions = self._sums(by_hour), self._shape[0]
        excess = (sums - self._own_share * self._running_mean(sums)).reshape(self._shape)
        excess -= excess.mean(axis=1, keepdims=True)
        # Of each width and sign, the window with the largest total is tested.
        windows = _windows(self._shape[1])
        places = (excess.sum(axis=0) @ windows).round(6).argmax(axis=1)
        best = windows[np.arange(len(windows)), :, places] @ excess.T
        mean, sd = best.mean(axis=1), np.maximum(best.std(axis=1, ddof=1), 1e-12)
        student = stdtr(repetitions - 1, -mean / sd * repetitions**0.5)
        factor, least = len(windows) * self._shape[1], 1.0
        for k in np.flatnonzero((mean > 1e-9) & (student * factor < level)):
            bound = _chernoff(excess @ windows[k], best[k].sum())
            least = min(least, max(float(student[k]), bound) * factor)
        return least

    def best_window(self, indicator: int, by_hour: Array, pvalue: float) -> Dependence:
        """The window of any width whose rate differs most from that of the other phases."""
        missing, rows = (
            a.reshape(self._shape).sum(axis=0) for a in (self._sums(by_hour), self._rows)
        )
        period, n, total = self._shape[1], rows.sum(), missing.sum()
        turned = (np.arange(period)[:, None] + np.arange(period - 1)) % period
        lacking, inside = missing[turned].cumsum(axis=1), rows[turned].cumsum(axis=1)
        gain = (lacking - inside * total / n) / np.sqrt(inside * (n - inside))
        start, more = divmod(int(gain.round(12).argmax()), period - 1)
        first, last = self._phases[[start, turned[start, more]]].tolist()
        window = first, last, more + 1, self.cycle.period
        rates, size = contrast(lacking[start, more], inside[start, more], total, n)
        return Dependence("calendar", indicator, pvalue, size, rates, window, cycle=self.cycle.code)

    def _sums(self, by_hour: Array) -> Floats:
        size = self._shape[0] * self._shape[1]
        return np.bincount(self._cells, by_hour[self._kept], size).astype(float)

    def _running_mean(self, by_cell: Floats) -> Floats:
        """Over one cycle."""
        from scipy.ndimage import uniform_filter1d  # slow to import

        return np.asarray(uniform_filter1d(by_cell, self._shape[1], mode="reflect"))

    @cached_property
    def _own_share(self) -> Floats:
        """Each cell's rows over their running mean."""
        near = self._running_mean(self._rows)
        return self._rows / np.where(near > 1e-9, near, np.inf)


@cache
def _windows(period: int) -> Floats:
    """The circular windows of one phase, a quarter and half of a cycle, with either sign.

    Each is a matrix of phases × first phases, which is ±1 inside a window.
    """
    since_first = (np.arange(period)[:, None] - np.arange(period)) % period
    widths = sorted({1, max(round(period / 4), 1), period // 2})
    return np.array([np.where(since_first < w, sign, 0.0) for w in widths for sign in (1, -1)])


def _chernoff(values: Floats, total: float) -> float:
    """P(a sum of one value at random from each row ≥ total) ≤ exp(-λ total) Π mean exp(λ value)."""
    slopes = total / values.var(axis=1).sum() * 2.0 ** np.arange(-5, 5.5, 0.5)
    largest = values.max(axis=1, keepdims=True)
    below, slack = values - largest, largest.sum() - total

    @cache
    def log_bound(k: int) -> float:
        return float(np.log(np.exp(slopes[k] * below).mean(axis=1)).sum() + slopes[k] * slack)

    # The bound is convex in λ, so the best slope is the first after which it rises.
    best = bisect_left(range(len(slopes) - 1), 0.0, key=lambda k: log_bound(k + 1) - log_bound(k))
    return float(np.exp(min(0.0, log_bound(best))))
