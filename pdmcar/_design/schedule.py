"""The times at which a series or a cluster should have a row, and has none."""

from __future__ import annotations

from graphlib import CycleError, TopologicalSorter
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from pdmcar._column import Column, RawColumn
from pdmcar._design.times import DAY, Times, plain
from pdmcar._types import Bools, Floats, Ints

# Fewer times than this may have a step by chance.
LEAST_TIMES = 10
# Clocks jitter, and decimal years are rounded: a gap may be off by this share of a step.
_JITTER = 0.05
# A regular series has this share of its gaps on the step, and the other of a single step.
_ON_STEP, _SINGLE_STEPS = 0.9, 0.25
# Past this many absent times for each present one, a date is more likely mistyped.
_MOST_ABSENT = 100
# Monthly dates may wander by a weekend and a holiday.
_WANDERING_DAYS = 3
# At a common visit, a cluster meets at least this share of those that have started, on average.
_LEAST_SHARED = 0.25
# A time is no part of the schedule if a later one is attended this many times as well.
_UNSCHEDULED = 10


class Visits(NamedTuple):
    """The absent rows of clusters."""

    cluster_rows: Ints  # for each, a row of its cluster
    time_rows: Ints  # and a row at its time; past the last row, these count on through `skipped`
    skipped: Floats  # the steps at which no cluster has a row, in the units of `plain`
    n_stopped: int  # the clusters that lack the last time
    n_clusters: int
    n_present: int  # the combinations of cluster and time that have a row


def absent_times(times: Times) -> Floats | None:
    """Those of a series, in the units of `plain`; None if it has no regular step."""
    seen = plain(times.numbers)
    if not np.all(seen[1:] > seen[:-1]):
        seen = np.unique(seen)
    if len(seen) < 2:
        return np.empty(0)
    if not times.is_calendar:
        return _between(seen)
    zone, is_daily = times.zone, np.median(np.diff(seen[:1000])) > 0.9 * DAY
    if is_daily:
        # A day or a month is a step of the local clock, whatever summer time does.
        seen, zone = _local(seen, zone), None
    absent = _absent_months(seen) if is_daily else None
    absent = _between(seen) if absent is None else absent
    if absent is None or not len(absent):
        return absent
    absent = absent[~_is_closed(_local(seen, zone), _local(absent, zone))]
    return _universal(absent, times.zone) if is_daily else absent


def absent_visits(clusters: Ints, times: Times) -> Visits | None:
    """Each cluster is due at the table's times from its first one on; None if they share none.

    `clusters` are codes from 0 without a gap. If the times outnumber them, they are stacked
    series, which are also due at the regular steps that all of them skip.
    """
    visit, visits = pd.factorize(times.numbers.values, sort=True)
    k, n_clusters = len(visits), int(clusters.max()) + 1
    cells = pd.unique(clusters * k + visit)
    first = np.full(n_clusters, k)
    np.minimum.at(first, clusters, visit)
    starting = np.bincount(first, minlength=k)
    present, started = np.bincount(cells % k, minlength=k), np.cumsum(starting)
    returning, others = present - starting, (present - 1) / np.maximum(started - 1, 1)
    if n_clusters > 1 and returning @ others < _LEAST_SHARED * returning.sum():
        return None
    if not returning.any() and k > 1:
        return None
    attended = present / started
    scheduled = np.flatnonzero(
        _UNSCHEDULED * attended > np.maximum.accumulate(attended[::-1])[::-1]
    )
    counts = len(scheduled) - scheduled.searchsorted(first)
    if counts.sum() > _MOST_ABSENT * len(cells):
        return None
    who = np.repeat(np.arange(n_clusters), counts)
    when = scheduled[len(scheduled) - 1 - _places(counts)]
    absent = ~np.isin(who * k + when, cells)
    who, when = who[absent], when[absent]
    n_stopped = int(np.count_nonzero(when == k - 1))
    at_time = _a_row_of(visit)
    skipped: Floats = np.empty(0)
    if k > n_clusters and k >= LEAST_TIMES:
        steps = absent_times(times)
        skipped = steps if steps is not None and len(steps) <= k else skipped
    also, step = np.nonzero(plain(times.numbers)[at_time[first], None] < skipped)
    rows = _a_row_of(clusters)[np.r_[who, also]], np.r_[at_time[when], len(clusters) + step]
    return Visits(*rows, skipped, n_stopped, n_clusters, len(cells))


def in_row_order(labels: RawColumn, clusters: Ints) -> Times | None:
    """Visits that have names, if the clusters' rows agree on one order for all of them."""
    codes, names = pd.factorize(labels.array)
    k, order = len(names), np.argsort(clusters, kind="stable")
    earlier, later = codes[order[:-1]], codes[order[1:]]
    follows = (np.diff(clusters[order]) == 0) & (earlier != later)
    steps = pd.unique((earlier * k + later)[follows])
    graph: TopologicalSorter[int] = TopologicalSorter()
    for step in steps.tolist():
        graph.add(step % k, step // k)
    try:
        visits = np.array(list(graph.static_order()), dtype=np.intp)
    except CycleError:
        return None
    # The order is the only one if some cluster has each visit right after the one before it.
    if len(visits) < k or not np.isin(visits[:-1] * k + visits[1:], steps).all():
        return None
    places = Column.of_numbers(labels.label, np.argsort(visits)[codes], "level")
    return Times(places, [places])


def _a_row_of(codes: Ints) -> Ints:
    rows = np.empty(int(codes.max()) + 1, dtype=np.intp)
    rows[codes] = np.arange(len(codes))
    return rows


def _places(counts: Ints) -> Ints:
    """0, 1, ..., count - 1 for each count in turn."""
    places: Ints = np.arange(counts.sum()) - np.repeat(np.cumsum(counts) - counts, counts)
    return places


def _between(seen: Floats) -> Floats | None:
    """The steps that sorted times skip. The step is the gap that is typical of the short ones."""
    gaps = np.diff(seen)
    if np.ptp(gaps) <= _JITTER * gaps[0]:
        return np.empty(0)
    some = gaps[:: len(gaps) // 10_000 | 1]
    short = np.quantile(some, _SINGLE_STEPS, method="lower")
    singles = some[np.abs(some - short) <= 2 * _JITTER * short]
    step = float(np.quantile(singles, 0.5, method="lower"))
    odd = np.flatnonzero(np.abs(gaps - step) > _JITTER * step)
    steps = np.round(gaps[odd] / step)
    off_step = (steps == 0) | (np.abs(gaps[odd] / step - steps) > _JITTER)
    if off_step.sum() > (1 - _ON_STEP) * len(gaps) or len(odd) > (1 - _SINGLE_STEPS) * len(gaps):
        return None
    if steps.sum() > _MOST_ABSENT * len(seen):
        return None
    skipped = np.maximum(steps - 1, 0).astype(np.intp)
    # Whole steps stay whole. Others are spread over the gap, so that rounding does not add up.
    lengths = np.full(len(odd), step) if step % 1 == 0 else gaps[odd] / (skipped + 1)
    absent: Floats = np.repeat(seen[odd], skipped) + np.repeat(lengths, skipped) * (
        _places(skipped) + 1
    )
    return absent


def _absent_months(seen: Floats) -> Floats | None:
    """If the dates keep one place in their months, counted from the start or from the end."""
    months = seen.astype(np.int64).astype("M8[s]").astype("M8[M]").astype(np.int64)
    if not np.all(np.diff(months) > 0):
        return None
    offsets = [seen - _month_start(months + end) for end in (0, 1)]
    end = int(np.ptp(offsets[1]) < np.ptp(offsets[0]))
    absent = _between(months.astype(float))
    if absent is None or np.ptp(offsets[end]) > _WANDERING_DAYS * DAY:
        return None
    usual = np.quantile(offsets[end], 0.5, method="lower")
    absent = absent.astype(np.int64)
    return np.minimum(
        _month_start(absent + end) + usual, _month_start(absent + 1) - DAY + usual % DAY
    )


def _month_start(months: Any) -> Floats:
    seconds: Floats = months.astype("M8[M]").astype("M8[s]").astype(np.int64).astype(float)
    return seconds


def _is_closed(seen: Floats, absent: Floats) -> Bools:
    """Which absent times are the calendar's own gaps, such as nights, weekends or winters.

    Those are the places in a day, a week or a year that never have a row, though they come round
    too often for chance: (the share absent elsewhere) ^ rounds × places < 0.05.
    """
    dates = pd.to_datetime(np.concatenate([seen, absent]).round(), unit="s")
    is_seen = np.arange(len(dates)) < len(seen)
    days, weekday = dates.to_numpy().astype("M8[D]").astype(np.int64), dates.day_of_week.to_numpy()
    minute, year = (dates.hour * 60 + dates.minute).to_numpy(), dates.year.to_numpy()
    cycles = (
        (weekday, days - weekday),
        (minute, days),
        (weekday * 1440 + minute, days - weekday),
        (dates.month.to_numpy(), year),
        ((dates.month * 32 + dates.day).to_numpy(), year),
    )
    is_weekend = weekday >= 5
    closed = is_weekend & ~np.any(is_weekend & is_seen)
    for place, cycle in cycles:
        used = np.bincount(place, is_seen) > 0
        never = ~used[place] & ~closed
        rounds = pd.Series(cycle[never]).groupby(place[never]).transform("nunique").to_numpy()
        elsewhere = ~never & ~closed
        share = (np.count_nonzero(elsewhere & ~is_seen) + 1) / (elsewhere.sum() + 2)
        closed[never] = (rounds > 1) & (share**rounds * used.sum() < 0.05)
    return np.asarray(closed[len(seen) :])


def _local(seconds: Floats, zone: Any) -> Floats:
    if zone is None:
        return seconds
    dates = pd.to_datetime(seconds, unit="s", utc=True).tz_convert(zone).tz_localize(None)
    return np.asarray((dates - pd.Timestamp(0)).total_seconds())


def _universal(seconds: Floats, zone: Any) -> Floats:
    if zone is None:
        return seconds
    dates = pd.to_datetime(seconds, unit="s").tz_localize(
        zone, ambiguous=np.ones(len(seconds), dtype=bool), nonexistent="shift_forward"
    )
    return np.asarray((dates - pd.Timestamp(0, tz="UTC")).total_seconds())
