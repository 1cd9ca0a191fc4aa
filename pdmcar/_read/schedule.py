"""The times at which a series or a cluster should have a row, and has none.

A series steps by a fixed length, in UTC or on the wall, or through one of pandas' calendars such as
business month ends. Only its gaps are ever laid out, so no work grows with the span of the times.
"""

from __future__ import annotations

from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from pandas.tseries import offsets

from pdmcar._read.dates import DAY, in_utc, on_the_wall
from pdmcar._read.times import Times, plain
from pdmcar._types import Array, Bools, Ints, n_true
from pdmcar._wording import listing, words

_JITTER = 0.05  # clocks drift and decimal years are rounded: a gap may be off by this many steps
_ON_STEP = 0.9  # the share of a regular series' gaps that are whole steps
_SINGLE_STEPS = 0.25  # and the share that are one step
_MOST_ABSENT = 100  # for each time that is present; past this there is no schedule to speak of
_SECOND, _HOUR, _DAY = (np.timedelta64(1, unit) for unit in ("s", "h", "D"))


class Gaps(NamedTuple):
    """What a series lacks. Times are in the units of `Times.ticks`."""

    absent: Array
    n_present: int  # the distinct times, without the strays
    stray_rows: Ints  # a row for each time that lies far from all others
    is_cut: bool = False  # whether more are absent than were asked for


class Visits(NamedTuple):
    """What clusters lack."""

    is_absent: Bools  # clusters × times
    ticks: Array  # those times in order, among which may be steps that no cluster has
    stray_rows: Ints
    n_present: int  # the combinations of cluster and time that have a row


def absent_times(times: Times, most: float = np.inf) -> Gaps | None:
    """The steps that a series skips, up to `most` of them; None if it has no regular step."""
    rows = _distinct_rows(times.ticks)
    kept = _without_strays(times.ticks[rows])
    rows, strays = rows[kept], np.delete(rows, kept)
    seen = times.ticks[rows]
    if len(seen) < 2:
        return Gaps(seen[:0], len(seen), strays)
    if times.dates is None:
        steps = _Steps.of(seen)
        found = steps and (steps.absent(most), steps.n_absent > most)
    else:
        found = _absent_dates(times, rows, most)
    return Gaps(found[0], len(seen), strays, found[1]) if found else None


def absent_visits(clusters: Ints, times: Times) -> Visits | None:
    """Each cluster is due at the table's times from its first one on; None if they share none.

    `clusters` are codes from 0 without a gap. If the times outnumber them, they are stacked
    series, which are also due at the regular steps that all of them skip.
    """
    visit, ticks = pd.factorize(times.ticks, sort=True)
    n_clusters = int(clusters.max()) + 1
    if n_clusters * len(ticks) > _MOST_ABSENT * len(clusters):
        return None
    has_row = np.zeros((n_clusters, len(ticks)), dtype=bool)
    has_row[clusters, visit] = True
    # A visit that over a tenth of the clusters have is planned, however far off it is.
    is_stray = has_row.sum(axis=0) <= max(n_clusters // 10, 1)
    is_stray[_without_strays(ticks)] = False
    strays = a_row_of(visit)[is_stray]
    has_row, ticks = has_row[:, ~is_stray], ticks[~is_stray]
    has_started = np.logical_or.accumulate(has_row, axis=1)
    present, started = has_row.sum(axis=0), has_started.sum(axis=0)
    if not _share_visits(present, started):
        return None
    # A time is no part of the schedule if a later one is attended ten times as well.
    attended = present / started
    is_scheduled = 10 * attended > np.maximum.accumulate(attended[::-1])[::-1]
    is_absent = has_started & ~has_row & is_scheduled
    if len(ticks) > max(n_clusters, 9):  # fewer than ten times may have a step by chance
        gaps = absent_times(times)
        if gaps and len(gaps.absent) <= len(ticks):
            places = ticks.searchsorted(gaps.absent)
            is_absent = np.insert(is_absent, places, has_started[:, places - 1], axis=1)
            ticks = np.insert(ticks, places, gaps.absent)
    return Visits(is_absent, ticks, strays, int(present.sum()))


def _share_visits(present: Ints, started: Ints, *, min_share: float = 0.25) -> bool:
    """Whether a cluster that comes back meets `min_share` of the others that have started."""
    returning = present - np.diff(started, prepend=0)
    if not returning.any():
        return len(present) == 1
    others = (present - 1) / np.maximum(started - 1, 1)
    return bool(started[-1] == 1 or returning @ others >= min_share * returning.sum())


def stray_times(times: Times, rows: Ints) -> str:
    """A sentence that names the times of these rows."""
    if times.dates:
        cells = pd.DatetimeIndex(times.dates.clock[rows]).astype(str).tolist()
    else:
        cells = [f"{x:.15g}" for x in plain(times.parts[0].take(rows))]
    labels = [part.name for part in times.parts if part.name is not None]
    where, verb = listing(labels) or "the index", "lies" if len(rows) == 1 else "lie"
    return f"In {where}, {words(cells, most=3)} {verb} far from all other times."


def a_row_of(codes: Ints) -> Ints:
    """For each code, the last row that has it."""
    rows = np.zeros(int(codes.max()) + 1, dtype=np.intp)
    np.maximum.at(rows, codes, np.arange(len(codes)))
    return rows


def _distinct_rows(ticks: Array) -> Ints:
    """One row for each distinct time, in the order of the times."""
    if np.all(ticks[1:] >= ticks[:-1]):
        return np.flatnonzero(np.r_[True, ticks[1:] > ticks[:-1]])
    return a_row_of(pd.factorize(ticks, sort=True)[0])


def _without_strays(seen: Array, *, min_steps: int = 20, max_alone: int = 3) -> slice:
    """The sorted times without the few at either end that lie far off, as a mistyped year does.

    Far is over `min_steps` usual steps, and longer than the span of the other times. For up to
    `max_alone` times, five times the longest gap among the others is enough.
    """
    n, gaps = len(seen), _differences(seen).astype(float)
    outer = n // 10 + 1  # no more than so many at each end are few
    inner = gaps[outer:-outer]
    if len(inner) < 2:
        return slice(0, n)
    limit = np.full(outer, inner.sum())
    limit[:max_alone] = min(inner.sum(), 5 * inner.max())
    limit = np.maximum(limit, min_steps * np.median(inner[:: len(inner) // 1000 + 1]))
    early, late = (np.flatnonzero(end[:outer] > limit) + 1 for end in (gaps, gaps[::-1]))
    return slice(early.max(initial=0), n - late.max(initial=0))


class _Steps(NamedTuple):
    """Sorted times as a series with one step: the gap that is typical of the short ones."""

    step: Any
    starts: Array  # the time before each gap that is not one step long
    gaps: Array  # its length
    skipped: Ints  # and the steps that it skips

    @classmethod
    def of(cls, seen: Array) -> _Steps | None:
        """None if the times have no regular step."""
        if len(seen) < 2:
            return None
        gaps = _differences(seen)
        step = _usual_step(gaps)
        odd = np.flatnonzero(gaps != step)
        ratios = gaps[odd] / step
        steps = np.round(ratios)
        is_off = (steps == 0) | (np.abs(ratios - steps) > _JITTER)
        is_regular = (
            np.count_nonzero(is_off) <= (1 - _ON_STEP) * len(gaps)
            and np.count_nonzero(is_off | (steps > 1)) <= (1 - _SINGLE_STEPS) * len(gaps)
            and steps.sum() <= _MOST_ABSENT * len(seen)
        )
        if not is_regular:
            return None
        return cls(step, seen[odd], gaps[odd], np.maximum(steps - 1, 0).astype(np.intp))

    @property
    def n_absent(self) -> int:
        return int(self.skipped.sum())

    @property
    def n_misfits(self) -> int:
        """The gaps that are not exactly a whole number of steps."""
        return int(np.count_nonzero(self.gaps % self.step))

    def absent(self, most: float = np.inf) -> Array:
        """The first `most` times that are skipped."""
        counts = np.diff(np.minimum(np.cumsum(self.skipped), most), prepend=0).astype(np.intp)
        if self.starts.dtype.kind == "f" and self.step % 1:
            # Such steps are spread over their gap, so that their rounding does not add up.
            lengths = np.repeat(self.gaps / (self.skipped + 1), counts)
        else:
            lengths = self.step.astype(self.starts.dtype)
        places = np.arange(counts.sum()) - np.repeat(np.cumsum(counts) - counts, counts)
        absent: Array = np.repeat(self.starts, counts) + lengths * (places + 1)
        return absent


def _differences(seen: Array) -> Array:
    """Of sorted times. Those of nanoseconds are unsigned, since three centuries overflow int64."""
    gaps = np.diff(seen)
    return gaps if seen.dtype.kind == "f" else gaps.view(np.uint64)


def _usual_step(gaps: Array) -> Any:
    some = np.sort(gaps[:: len(gaps) // 10_000 | 1])
    short = float(some[int(_SINGLE_STEPS * (len(some) - 1))])
    singles = some[np.abs(some - short) <= 2 * _JITTER * short]
    return singles[(len(singles) - 1) // 2]


class _Calendar(NamedTuple):
    """Sorted dates as a series with one step through the dates of a pandas offset."""

    dates: Array  # all of the offset's, as ticks
    steps: _Steps  # through their positions
    n_misfits: int

    @classmethod
    def of(cls, clock: Array, offset: Any) -> _Calendar | None:
        """None if the dates do not follow the offset."""
        # Offsets work on whole days or hours. The usual rest is put back afterwards.
        whole = clock.astype("M8[h]" if isinstance(offset, offsets.BusinessHour) else "M8[D]")
        rest = np.sort(clock - whole)[len(clock) // 2]
        whole = whole.astype("M8[s]")
        dates = pd.date_range(whole[0] - 62 * _DAY, whole[-1] + 31 * _DAY, freq=offset, unit="s")
        places = dates.get_indexer(pd.DatetimeIndex(whole), method="nearest")
        off = np.abs(dates.to_numpy()[places] - whole)
        # Dates that are weeks apart may wander by a weekend and a holiday.
        leeway = 3 * _DAY if np.median(np.diff(whole)) > 7 * _DAY else 0 * _DAY
        used = np.unique(places[off <= leeway]).astype(np.int64)
        steps = _Steps.of(used) if len(used) >= _ON_STEP * len(clock) else None
        if steps is None:
            return None
        # Ticks may wrap around in the margins, which are never absent.
        ticks = dates.to_numpy().view(np.int64) * (_SECOND // np.ones((), rest.dtype))
        return cls(ticks + rest.view(np.int64), steps, n_true(off > 0 * _DAY) + steps.n_misfits)

    @property
    def n_absent(self) -> int:
        return self.steps.n_absent

    def absent(self, most: float = np.inf) -> Array:
        absent: Array = self.dates[self.steps.absent(most)]
        return absent


def _likely_offsets(clock: Array) -> Iterator[Any]:
    """Those that a sample of the sorted dates falls on, unless the dates are too sparse for any."""
    seconds = clock.astype("M8[s]")
    step = np.timedelta64(int(_usual_step(_differences(seconds.view(np.int64)))), "s")
    is_in_range = seconds[0] > np.datetime64("0002") and seconds[-1] < np.datetime64("9998")
    if step < _HOUR or not is_in_range or np.ptp(seconds) > _MOST_ABSENT * len(seconds) * step:
        return
    some = pd.DatetimeIndex(seconds[:: len(seconds) // 40 + 1])
    if np.median(seconds[2:] - seconds[:-2]) >= 27 * _DAY:  # at most two dates a month
        yield from _monthly_offsets(some)
    if step > 21 * _HOUR and _share_on(offsets.BDay(), some) >= _ON_STEP:
        yield offsets.BDay()
    elif not step % _HOUR and _share_on(offsets.BusinessHour(), some) >= _ON_STEP:
        yield offsets.BusinessHour()


def _monthly_offsets(dates: pd.DatetimeIndex) -> Iterator[Any]:
    """The one that the most dates fall on, and one with two dates a month if it has more still.

    Quarters and years are steps of several months.
    """

    def usual(field: Any) -> Any:
        return int(np.bincount(field).argmax())

    def best_of(*candidates: Any) -> tuple[float, Any]:
        return max(((_share_on(x, dates), x) for x in candidates), key=lambda pair: pair[0])

    day, weekday = usual(dates.day), usual(dates.day_of_week)
    share, best = best_of(
        offsets.MonthBegin(),
        offsets.MonthEnd(),
        offsets.BMonthBegin(),
        offsets.BMonthEnd(),
        offsets.WeekOfMonth(week=min(usual((dates.day - 1) // 7), 3), weekday=weekday),
        offsets.LastWeekOfMonth(weekday=weekday),
        offsets.FY5253(weekday=weekday, startingMonth=usual((dates - 7 * _DAY).month)),
    )
    on_that_day = float(np.mean(dates.day == np.minimum(day, dates.days_in_month)))
    yield best if share >= on_that_day else pd.DateOffset(months=1, day=day)
    middle = usual([*(d for d in dates.day if 1 < d < 28), 15])
    twice = (offsets.SemiMonthBegin(day_of_month=middle), offsets.SemiMonthEnd(day_of_month=middle))
    twice_share, best = best_of(*twice)
    if twice_share > max(share, on_that_day):
        yield best


def _share_on(offset: Any, dates: pd.DatetimeIndex) -> float:
    return float(np.mean([offset.is_on_offset(date) for date in dates]))


def _absent_dates(times: Times, rows: Ints, most: float) -> tuple[Array, bool] | None:
    """The absent instants as ticks, by the rule that fits the most gaps; and if they are cut."""
    assert times.dates is not None
    utc = _Steps.of(times.ticks[rows])
    if utc and not len(utc.gaps):
        return np.empty(0, np.int64), False
    zone, (instants, clock) = times.fitted_zone, times.dates
    # The rows of several zones have no wall clock in common.
    zone, clock = ("UTC", instants[rows]) if zone is None else (zone, clock[rows])
    clock = clock[_distinct_rows(clock.view(np.int64))]
    wall = _Steps.of(clock.view(np.int64))
    # Where both fit, a day is a step on the wall, whatever summer time does, and an hour is not.
    is_daily = wall is None or wall.step * times.numbers.unit > 0.9 * DAY
    rules: list[_Steps | _Calendar | None] = [wall, utc] if is_daily else [utc, wall]
    if len(clock) > 2 and all(rule is None or rule.n_misfits for rule in rules):
        rules = [*(_Calendar.of(clock, offset) for offset in _likely_offsets(clock)), *rules]
    rule = min(filter(None, rules), key=lambda rule: rule.n_misfits, default=None)
    if rule is None:
        return None
    absent = rule.absent(most).view(clock.dtype)
    on_wall = on_the_wall(absent, zone) if rule is utc else absent
    absent = absent[~_is_closed(clock, on_wall, weekends=isinstance(rule, _Steps))]
    if rule is not utc:
        # An hour that summer time skips is not absent, though a day that loses its hour is.
        absent = in_utc(absent, zone, "shift_forward" if is_daily else "NaT")
        absent = absent[~np.isnat(absent)]
    return absent.view(np.int64), rule.n_absent > most


def _is_closed(seen: Array, absent: Array, *, weekends: bool) -> Bools:
    """Which absent dates are the calendar's own gaps, such as nights, weekends or winters.

    Those are the places in a day, a week or a year that never have a row, though they come round
    too often for chance. By chance, (the share absent elsewhere) ^ rounds × places such places are
    expected. That must be under 0.05, and its power to the number that were found under 0.001.
    With `weekends`, a single weekend is enough if no row falls on one.
    """
    closed, minutes = np.zeros(len(absent), dtype=bool), seen.astype("M8[m]").view(np.int64)
    # One row for each minute of the week, and one for each day, show all places that are in use.
    some = np.r_[a_row_of(minutes % 10_080), _distinct_rows(minutes // 1440)]
    dates, n = pd.DatetimeIndex(np.r_[seen[some], absent]), len(some)
    days, minute = np.divmod(dates.to_numpy().astype("M8[m]").view(np.int64), 1440)
    weekday = np.asarray(dates.day_of_week)
    year, month, day = map(np.asarray, (dates.year, dates.month, dates.day))
    if weekends and weekday[:n].max() < 5:
        closed = weekday[n:] >= 5
    cycles = (
        (weekday, days - weekday),
        (minute, days),
        (weekday * 1440 + minute, days - weekday),
        (month, year),
        (month * 32 + day, year),
    )
    for place, cycle in cycles:
        is_used = np.bincount(place[:n], minlength=place.max() + 1) > 0
        never = ~is_used[place[n:]] & ~closed
        if never.any():
            places = place[n:][never]
            rounds = pd.Series(cycle[n:][never]).groupby(places).transform("nunique").to_numpy()
            elsewhere = np.count_nonzero(~never & ~closed)
            expected = ((elsewhere + 1) / (elsewhere + len(seen) + 2)) ** rounds * is_used.sum()
            n_found = max(len(np.unique(places[rounds > 1])), 1)
            closed[never] = (rounds > 1) & (expected < min(0.05, 0.001 ** (1 / n_found)))
    return closed
