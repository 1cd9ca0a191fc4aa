"""The columns named by `given`, `cluster` and `time`, and what they make of a table."""

from __future__ import annotations

from collections.abc import Hashable, Sequence
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from pdmcar._column import Column
from pdmcar._errors import NotTestableError
from pdmcar._given.adjustment import Adjustment
from pdmcar._numerics import chi2_tail
from pdmcar._read.times import Times, read_time
from pdmcar._resolve.roles import read_roles
from pdmcar._table.profile import Profile, cluster_codes
from pdmcar._table.source import MemorySource
from pdmcar._table.table import Table
from pdmcar._table.timeline import Timeline
from pdmcar._types import Array, Ints

# The released statistics adjust for more visits than this by a smooth curve.
_MOST_VISITS = 100
# A false finding only costs a little power, and a missed one leaves a slight dependence.
_SHARED = 0.01


@dataclass(frozen=True)
class Design:
    """How the rows belong together. The table's `Timeline` has their order and their clusters."""

    given: tuple[Hashable, ...] = ()
    cluster: tuple[Hashable, ...] = ()
    time: tuple[Hashable, ...] = ()
    adjustment: Adjustment | None = None  # of the statistic: the given columns and the visit
    search_adjustment: Adjustment | None = None  # those, and each visit's place in its cluster
    previous: Ints | None = None  # each row's earlier visit, or -1
    lost_rows: bool = False
    given_columns: Sequence[Column] = ()  # as they were read
    profile: Profile | None = None  # what the other columns show, if the rows are in memory
    times: Times | None = None  # the declared time
    clock: Array | None = None  # each row's date, if no time was declared and a column has dates

    @property
    def reported_time(self) -> Hashable:
        """The label of the time's column, or a tuple of them if there are several."""
        return self.time if len(self.time) > 1 else next(iter(self.time), None)

    def extended(self, table: Table) -> Table:
        """With each incomplete column's previous value, and a column that every row has.

        A row that has only its cluster or its given values is thus not empty.
        """
        if self.clock is not None:
            table = replace(table, timeline=replace(table.timeline, clock=self.clock))
        if not (self.given or self.cluster):
            return table
        added = [Column((self.given + self.cluster)[0], None)]
        if self.previous is not None:
            for j, column in enumerate(table.columns):
                if column.features and table.missing(j).any():
                    added.append(_earlier(table, j, self.previous))
        return replace(table, columns=[*table.columns, *added])

    def explained(self, table: Table) -> list[int]:
        """The columns whose missingness the given columns, or the visit, explain entirely."""
        if self.adjustment is None:
            return []
        tested = [j for j, column in enumerate(table.columns) if not column.auxiliary]
        return [j for j in tested if self.adjustment.explains(table.missing(j))]


def designed(source: MemorySource) -> tuple[MemorySource, Design]:
    """The source without the rows that lack a named column, and on the timeline that they give."""
    if not source.header.roles:
        profile = Profile(source)
        return source, Design(profile=profile, clock=_clock(source, profile))
    if not source.header.n_rows:
        raise NotTestableError("A test needs three rows with values, not 0 rows.")
    source, tables, given, lost_rows = read_roles(source)
    raw = source.header
    labels = {role: tuple(table.layout.labels) for role, table in tables.items()}
    times = read_time(raw.roles["time"], tables["time"].columns) if "time" in tables else None
    clusters = cluster_codes(raw.roles["cluster"]) if "cluster" in tables else None
    timeline = _timeline(raw.timeline, clusters, times)

    previous, places = None, []
    if clusters is not None and times is not None:
        previous, place = _previous(timeline, clusters, times.ticks)
        given.append(_visits(times.numbers.values, source))
        places = _places(place, times.ticks, clusters)
    unit = 1.0 if clusters is None else len(clusters) / (int(clusters.max()) + 1)
    adjustment = Adjustment(given, unit) if given else None

    source = source.with_rows(replace(raw, timeline=timeline, roles={}))
    profile = Profile(source, raw.roles.get("given", ()))
    design = Design(
        given=labels.get("given", ()),
        cluster=labels.get("cluster", ()),
        time=labels.get("time", ()),
        adjustment=adjustment,
        search_adjustment=Adjustment([*given, *places], unit) if places else adjustment,
        previous=previous,
        lost_rows=lost_rows,
        given_columns=tables["given"].columns if "given" in tables else (),
        profile=profile,
        times=times,
        clock=_clock(source, profile) if clusters is None and times is None else None,
    )
    return source, design


def _timeline(before: Timeline, clusters: Ints | None, times: Times | None) -> Timeline:
    if clusters is not None:
        return Timeline.of_clusters(clusters, None if times is None else times.ticks, before)
    if times is None:
        return before
    is_kept = before.timed and _follows(before, times.ticks)
    timeline = before if is_kept else Timeline.of_times(times.ticks)
    return replace(timeline, clock=times.clock, times=times.ticks)


def _clock(source: MemorySource, profile: Profile) -> Array | None:
    """From the first tested column of dates, or else the steps of an index that has no calendar."""
    timeline = source.header.timeline
    if timeline.clock is not None or timeline.grid:
        return None
    for column in profile.dates:
        if column.position is None or not (column.times and column.times.is_calendar):
            continue
        times = column.whole.times
        if times and times.is_calendar and (dates := times.clock) is not None:
            clock = np.full(timeline.size, "NaT", dtype=dates.dtype)
            clock[~column.whole.missing] = dates
            return clock
    if not timeline.timed:
        return None
    steps = np.empty(timeline.size, dtype=np.intp)
    steps[timeline.rows(np.arange(timeline.size))] = np.arange(timeline.size) // timeline.width
    return steps


def _visits(times: Array, source: MemorySource) -> Column:
    """Visits are each a level of their own if they are few, or if the clusters share their gaps.

    No smooth curve follows weekends or an outage of all sensors.
    """
    codes, visits = pd.factorize(times, sort=True)
    is_repeated = len(visits) <= len(times) / 8
    if is_repeated and (len(visits) <= _MOST_VISITS or _share_gaps(codes, source.table)):
        return Column.of_labels(None, codes, ())
    return Column.of_numbers(None, times)


def _share_gaps(visits: Ints, table: Table) -> bool:
    """Whether some column's rate of missing values differs between the visits, by Pearson's χ²."""
    sizes = np.bincount(visits)
    for j in range(len(table.columns)):
        missing = table.missing(j)
        if 0 < (rate := missing.mean()) < 1:
            excess = np.bincount(visits[missing], minlength=len(sizes)) - rate * sizes
            pearson = (excess**2 / sizes).sum() / (rate * (1 - rate))
            if chi2_tail(pearson, len(sizes) - 1) * len(table.columns) < _SHARED:
                return True
    return False


def _follows(timeline: Timeline, times: Array) -> bool:
    """Whether the timeline is already a grid of parallel series at these times."""
    grid = timeline.arrange(times).reshape(timeline.steps, timeline.width)
    in_step = (grid == grid[:, :1]).all() and (grid[1:, 0] > grid[:-1, 0]).all()
    return timeline.width > 1 and bool(in_step)


def _previous(timeline: Timeline, clusters: Ints, times: Array) -> tuple[Ints, Ints]:
    """Each row's last earlier row in its cluster, or -1, and the number of earlier times there."""
    order = timeline.rows(np.arange(timeline.size))
    cluster, time = clusters[order], times[order]
    is_first = np.r_[True, cluster[1:] != cluster[:-1]]
    is_later = is_first | np.r_[True, time[1:] != time[:-1]]
    visit = np.cumsum(is_later) - 1
    place = visit - visit[is_first][np.cumsum(is_first) - 1]
    previous, places = np.empty((2, len(order)), dtype=np.intp)
    previous[order] = np.where(place > 0, order[np.flatnonzero(is_later)[visit] - 1], -1)
    places[order] = place
    return previous, places


def _places(place: Ints, times: Array, clusters: Ints) -> list[Column]:
    """Each visit's place in its cluster as given columns, unless its time already says that.

    Dropout grows with the number of visits, whatever their dates, and a cluster's first row is
    there because it has values. Exchanges keep these places, so every route must allow for them.
    Where visits have no row, the time since the first one tells the true place better.
    """
    if _decides(pd.factorize(times)[0], place):
        return []
    if place.max() < min(_MOST_VISITS, len(place) / 8):
        places = [Column.of_labels(None, place, ())]
    else:
        places = [Column.of_numbers(None, place), Column.of_labels(None, np.minimum(place, 1), ())]
    entry = np.empty(clusters.max() + 1, dtype=times.dtype)
    entry[clusters[place == 0]] = times[place == 0]
    elapsed = (times - entry[clusters]).astype(float)
    return places if _decides(place, elapsed) else [*places, Column.of_numbers(None, elapsed)]


def _decides(codes: Ints, values: Array) -> bool:
    """Whether the rows that share a code share their value too."""
    by_code = np.empty(codes.max() + 1, dtype=values.dtype)
    by_code[codes] = values
    return np.array_equal(by_code[codes], values)


def _earlier(table: Table, j: int, previous: Ints) -> Column:
    holes = table.missing(j)[previous] | (previous < 0)
    features = []
    for x in table.columns[j].features:
        values = np.where(holes, -1, x.codes[previous]) if x.is_label else x.values[previous]
        features.append(replace(x, name=f"previous {x.name}", values=values))
    column = Column(f"previous {table.columns[j].label}", holes, auxiliary=True)
    return column.with_features(features)
