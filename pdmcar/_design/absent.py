"""The note on rows that are absent altogether, which no test of the others can see."""

from __future__ import annotations

import numpy as np
import pandas as pd

from pdmcar._design.candidates import Candidate
from pdmcar._design.schedule import LEAST_TIMES, absent_times, absent_visits, in_row_order
from pdmcar._design.structure import Panel, Structure
from pdmcar._design.times import plain
from pdmcar._reading.notes import Note
from pdmcar._types import Rows
from pdmcar._wording import listing

# No test is made of fewer rows.
_LEAST_ROWS = 3
# In a series, this share of the times have the same number of rows. A list of events has any.
_EVEN = 0.95
# Visits end at a last one that many reach. Pupils that are numbered within their schools do not.
_FINISHING = 0.2
# People's keys and dates stand early in a table, and show in its first rows.
_MOST_KEYS, _MOST_DATES, _FIRST_ROWS = 10, 3, 1000


def absent_rows(
    structure: Structure, cluster: Candidate | None, time: Candidate | None
) -> list[Note]:
    """`cluster` and `time` are those that were declared. The table may show the others."""
    if structure.n_rows < _LEAST_ROWS:
        return []
    return _of_schedule(structure, cluster, time) or _of_own_dates(structure, cluster, time)


def _of_schedule(
    structure: Structure, cluster: Candidate | None, time: Candidate | None
) -> list[Note]:
    if cluster and time:
        if (notes := _of_panel(Panel(cluster, time), is_declared=True)) is not None:
            return notes
        time = None  # each cluster has dates of its own, but another column may count its visits
    panel = structure.panel(cluster, time)
    if panel and (notes := _of_panel(panel, is_declared=bool(time))):
        return notes
    if time:
        return _of_series(time, is_declared=True)
    if notes := _of_named_visits(structure, cluster):
        return notes
    named = [c for c in structure.discrete if c.is_named_time and c not in structure.dates]
    for column in [] if cluster else [*structure.dates, *named]:
        some = structure.sampled(column)
        if not structure.is_covered(column):
            continue
        # The rows of a sample that share a time betray a list of events at little cost.
        may_be_series = panel or some.codes.max() + 1 >= _EVEN * np.count_nonzero(~some.holes)
        if may_be_series and some.times and (not panel or column is panel.time):
            return _of_series(column, is_declared=column.raw.label is None)
    return []


def _of_own_dates(
    structure: Structure, cluster: Candidate | None, time: Candidate | None
) -> list[Note]:
    """Without a schedule, dropout shows as fewer visits than the full number that many reach."""
    panel = Panel(cluster, time) if cluster and time else _in_turn(structure, cluster, time)
    if panel is None:
        return []
    key, dates = (column.at(_complete(*panel)) for column in panel)
    if len(key.codes) < _LEAST_ROWS or key.codes.min() < 0 or dates.times is None:
        return []
    sizes = np.bincount(key.codes)
    stopped = int(np.count_nonzero(sizes < sizes.max()))
    if len(sizes) < LEAST_TIMES or sizes.max() < _LEAST_ROWS:
        return []
    if not 0 < stopped <= (1 - _FINISHING) * len(sizes) or absent_visits(key.codes, dates.times):
        return []
    text = (
        f"{stopped:,} of the {len(sizes):,} clusters of {listing(key.labels)} have fewer than the "
        f"{sizes.max():,} rows of the others, and the test does not see a visit that has no row. "
        f"If those were due, number each cluster's visits in a column, pass that as time to "
        f"add_absent_rows, and test its result."
    )
    return [Note(text, kind="absent", caution=True)]


def _in_turn(
    structure: Structure, cluster: Candidate | None, time: Candidate | None
) -> Panel | None:
    """A key whose first rows stand together, and dates that rise within it and fall between."""
    first = slice(_FIRST_ROWS)
    for dates in [time] if time else structure.dates[:_MOST_DATES]:
        times = dates.at(first).times
        if times is None:
            continue
        rises = times.numbers.values[1:] > times.numbers.values[:-1]
        if rises.all():
            continue
        for key in [cluster] if cluster else structure.discrete[:_MOST_KEYS]:
            stays = np.diff(key.at(first).codes) == 0
            if stays.mean() > 0.5 and (~stays[~rises]).mean() > _EVEN:
                return Panel(key, dates)
    return None


def _of_series(time: Candidate, is_declared: bool) -> list[Note]:
    times = time.at(_complete(time)).times
    absent = None if times is None else absent_times(times)
    if times is None or absent is None or not len(absent):
        return []
    rows_per_time = pd.Series(times.numbers.values).value_counts(sort=False)
    n_times = len(rows_per_time)
    if np.bincount(rows_per_time).max() < _EVEN * n_times:
        return []
    if not is_declared and (n_times < LEAST_TIMES or len(absent) > n_times):
        return []
    is_index = time.raw.label is None
    where = "the index" if is_index else listing(time.labels)
    call = "" if is_index else f"time={time.argument}"
    return [_note(len(absent), n_times, f"steps of {where}", "", call)]


def _of_named_visits(structure: Structure, cluster: Candidate | None) -> list[Note] | None:
    """Visits such as "Baseline" and "Week 4", which have no order but that of their rows."""
    for pair in structure.identifying(cluster)[:1]:
        key, visit = pair if cluster else sorted(pair, key=lambda c: -_n_values(structure, c))
        is_named = visit.feature.is_label and not structure.sampled(visit).times
        if is_named and key not in structure.dates:
            return _of_panel(Panel(key, visit), is_declared=False)
    return None


def _n_values(structure: Structure, column: Candidate) -> int:
    return int(structure.sampled(column).codes.max()) + 1


def _of_panel(panel: Panel, is_declared: bool) -> list[Note] | None:
    """None if the clusters have no common schedule."""
    rows = _complete(*panel)
    cluster, time = (column.at(rows) for column in panel)
    if len(cluster.codes) < 2 or cluster.codes.min() < 0:
        return None
    times = time.times or in_row_order(time.raw, cluster.codes)
    visits = None if times is None else absent_visits(cluster.codes, times)
    if times is None or visits is None:
        return None
    if not len(visits.cluster_rows):
        return []
    if not is_declared:
        # A count such as days and their hours stops within its last cluster.
        if np.all(cluster.codes[visits.cluster_rows] == cluster.codes.max()) and cluster.times:
            return []
        # Events such as polls fall between each other's dates, and most ids of a list occur once.
        place = pd.factorize(np.r_[plain(times.numbers), visits.skipped], sort=True)[0]
        last = np.zeros(visits.n_clusters, dtype=np.intp)
        np.maximum.at(last, cluster.codes, place[: len(cluster.codes)])
        between = place[visits.time_rows] < last[cluster.codes[visits.cluster_rows]]
        if 2 * between.sum() > visits.n_present or visits.n_present < 1.5 * visits.n_clusters:
            return []
        if time.times is None and not visits.n_stopped:
            return []  # labels that none stops short of may be items as well as visits
        is_finished = visits.n_stopped <= (1 - _FINISHING) * visits.n_clusters
        is_visit = is_finished and place.max() < visits.n_clusters
        if not (is_visit or time.is_dated or time.is_named_time):
            return []
    what = f"combinations of {listing([*cluster.labels, *time.labels])}"
    stopped = f" The rows stop early in {visits.n_stopped:,} of {visits.n_clusters:,} clusters."
    call = f"cluster={cluster.argument}"
    call = call if time.raw.label is None else f"time={time.argument}, {call}"
    n_present = visits.n_present
    return [_note(len(visits.time_rows), n_present, what, stopped * bool(visits.n_stopped), call)]


def _complete(*columns: Candidate) -> Rows:
    lacking = np.any([column.holes for column in columns], axis=0)
    return np.flatnonzero(~lacking) if lacking.any() else slice(None)


def _note(n_absent: int, n_present: int, what: str, more: str, call: str) -> Note:
    have, them = ("has", "it") if n_absent == 1 else ("have", "them")
    text = (
        f"{n_absent:,} of the {n_absent + n_present:,} {what} {have} no row, so the test does not "
        f"see {them}.{more} If a row was due there, add {them} with "
        f"df.mcar.add_absent_rows({call}), and test that."
    )
    return Note(text, kind="absent", caution=True)
