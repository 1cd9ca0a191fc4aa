"""`add_absent_rows`: a frame with a row for each time that has none."""

from __future__ import annotations

from collections.abc import Sequence
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np
import pandas as pd

from pdmcar._arguments import Selection, selection
from pdmcar._column import Column, RawColumn
from pdmcar._errors import warn
from pdmcar._read.columns import read_alone
from pdmcar._read.dtypes import column_array
from pdmcar._read.schedule import a_row_of, absent_times, absent_visits, stray_times
from pdmcar._read.times import Times, as_time, in_row_order, read_time
from pdmcar._read.writing import written
from pdmcar._table.profile import cluster_codes
from pdmcar._table.raw import positions
from pdmcar._table.timeline import holds_times
from pdmcar._types import Array, Ints, n_true
from pdmcar._wording import columns, listing

if TYPE_CHECKING:
    import polars as pl


class _Filled(NamedTuple):
    """Each column of the result takes its rows from the frame's, or a missing value at -1."""

    rows: list[Ints]
    appended: dict[int, pd.Series[Any]]  # by column: new times, which follow the frame's rows


class _Absent(NamedTuple):
    """The absent rows."""

    ticks: Array  # the time of each
    clusters: Ints  # and its cluster
    stray_rows: Ints


def on_pandas(frame: pd.DataFrame, time: Selection, cluster: Selection) -> pd.DataFrame:
    index, width = frame.index, frame.shape[1]
    levels = [index.get_level_values(k) for k in range(index.nlevels)]
    if index.names == [None] and index.dtype.kind in "iu":
        levels = []  # mere row numbers, which are counted afresh
    series = [column for _, column in frame.items()]
    series += [pd.Series(level, dtype=level.dtype) for level in levels]
    labels = [*frame.columns, *(level.name for level in levels)]
    if time is None:
        times = [width + k for k, level in enumerate(levels) if holds_times(level)][:1]
    else:
        times = _positions(labels, width, time, "time")
    raw = [RawColumn(label, column_array(s)) for label, s in zip(labels, series, strict=True)]
    rows, appended = _fill(raw, times, _positions(labels, width, cluster, "cluster"))
    arrays = [_taken(column, appended.get(j), rows[j]) for j, column in enumerate(series)]
    result = pd.concat(arrays[:width], axis=1) if width else pd.DataFrame(index=arrays[0].index)
    result.columns, result.attrs = frame.columns, dict(frame.attrs)
    if len(levels) > 1:
        result.index = pd.MultiIndex.from_arrays(arrays[width:], names=index.names)
    elif levels:
        result.index = pd.Index(arrays[width], dtype=arrays[width].dtype).rename(index.name)
    return result


def on_polars(
    frame: pl.DataFrame, as_pandas: pd.DataFrame, time: Selection, cluster: Selection
) -> pl.DataFrame:
    import polars as pl

    labels = frame.columns
    raw = [RawColumn(label, column_array(column)) for label, column in as_pandas.items()]
    named = (("time", time), ("cluster", cluster))
    rows, appended = _fill(raw, *(_positions(labels, len(labels), v, role) for role, v in named))
    taken = []
    for j, column in enumerate(frame):
        if j in appended:
            is_enum = column.dtype == pl.Enum
            dtype = pl.Enum(appended[j].cat.categories.tolist()) if is_enum else column.dtype
            new = pl.Series(column.name, pl.from_pandas(appended[j]))
            column = pl.concat([column.cast(dtype), new.cast(dtype)])
        taken.append(column.gather(pl.Series(rows[j]).replace(-1, None)))
    return pl.DataFrame(taken)


def _positions(labels: list[Any], width: int, wanted: Selection, argument: str) -> list[int]:
    """A column goes before a level of the index that has its name."""
    if wanted is None:
        return []
    found = positions(labels, selection(argument, wanted), argument)
    return [j for j in found if j < width or labels[j] not in labels[:width]]


def _taken(column: pd.Series[Any], appended: pd.Series[Any] | None, rows: Ints) -> pd.Series[Any]:
    if appended is not None:
        if isinstance(column.dtype, pd.CategoricalDtype):
            column = column.cat.set_categories(appended.cat.categories)
        column = pd.concat([column, appended.astype(column.dtype)], ignore_index=True)
    if isinstance(column.dtype, np.dtype) and (rows < 0).any():
        # Booleans would become objects, and floats would round large integers, such as ids.
        is_large = column.dtype.kind in "iu" and max(-int(column.min()), int(column.max())) > 2**53
        column = column.convert_dtypes() if is_large or column.dtype == bool else column
    return column.reset_index(drop=True).reindex(rows).reset_index(drop=True)


def _fill(raw: list[RawColumn], time: list[int], cluster: list[int]) -> _Filled:
    """The rows in the order of cluster and time. Those that lack one of them stand last."""
    if not time:
        raise TypeError("add_absent_rows needs time=, the column or columns that hold the time.")
    if both := [raw[j].label for j in time if j in cluster]:
        raise ValueError(f"time and cluster both name {columns(both)}.")
    n, read = len(raw[0].array), {j: read_alone(raw[j]) for j in time + cluster}
    lacking = np.any([column.missing(n) for column in read.values()], axis=0)
    placed = np.flatnonzero(~lacking)
    if not len(placed):
        return _Filled([np.arange(n)] * len(raw), {})
    named = {j: raw[j]._replace(array=raw[j].array[placed]) for j in read}
    keys = [named[j] for j in cluster]
    clusters = cluster_codes(keys) if keys else np.zeros(len(placed), dtype=np.intp)
    if np.count_nonzero(np.diff(clusters)) <= clusters.max():
        clusters = pd.factorize(clusters)[0]  # clusters that stand together keep their order
    parts = [named[j] for j in time]
    times = _times(parts, [read[j].take(placed) for j in time], clusters if keys else None)
    absent = _absent_visits(times, clusters, keys) if keys else _absent_steps(times)
    if len(absent.stray_rows):
        warn([f"{stray_times(times, absent.stray_rows)} No row was added up to there."])

    # A new row copies its time from a row that has it, or else from those that are appended.
    visit, ticks = pd.factorize(times.ticks, sort=True)
    new_ticks = np.setdiff1d(absent.ticks, ticks)
    known, at = (
        np.r_[ticks, new_ticks],
        np.r_[placed[a_row_of(visit)], n + np.arange(len(new_ticks))],
    )
    sources = dict.fromkeys(time, at[pd.Index(known).get_indexer(pd.Index(absent.ticks))])
    for j, column in enumerate(raw if keys else ()):
        own = a_row_of(clusters) if j in cluster else _own_value(column.array[placed], clusters)
        if own is not None and j not in time:
            sources[j] = np.where(own < 0, -1, placed[own])[absent.clusters]
    appended = {}
    if len(new_ticks):
        zone = times.fitted_zone if times.dates and not times.units else times.zone
        for j, part, new in zip(time, times.parts, times.split(new_ticks), strict=True):
            appended[j] = written(named[j], part, new, zone)
    order = np.lexsort((np.r_[times.ticks, absent.ticks], np.r_[clusters, absent.clusters]))
    sources[-1], last = np.full(len(absent.ticks), -1), np.flatnonzero(lacking)
    rows = {j: np.r_[np.r_[placed, new][order], last] for j, new in sources.items()}
    return _Filled([rows.get(j, rows[-1]) for j in range(len(raw))], appended)


def _times(named: list[RawColumn], read: list[Column], clusters: Ints | None) -> Times:
    """Visits that have names, such as "Baseline", may take their order from the rows."""
    if clusters is not None and len(named) == 1 and read[0].is_label:
        is_unordered = as_time(named[0], read[0]) is None
        if is_unordered and (times := in_row_order(named[0], clusters)):
            return times
    if infinite := [x.label for x in read if x.is_number and not np.isfinite(x.values).all()]:
        raise ValueError(f"There is an infinite time in {columns(infinite)}.")
    return read_time(named, read)


def _absent_steps(times: Times) -> _Absent:
    gaps = absent_times(times)
    if gaps is None:
        raise ValueError(
            f"The times in {listing(part.name for part in times.parts)} have no regular step, so "
            f"it is unknown which are absent. Round them to their step, and look for a mistyped "
            f"one. If the rows are visits, pass cluster= too."
        )
    return _Absent(gaps.absent, np.zeros(len(gaps.absent), dtype=np.intp), gaps.stray_rows)


def _absent_visits(times: Times, clusters: Ints, keys: Sequence[RawColumn]) -> _Absent:
    visits = absent_visits(clusters, times)
    if visits is None:
        raise ValueError(
            f"The clusters of {listing(key.label for key in keys)} have no common schedule in "
            f"{listing(part.name for part in times.parts)}, so it is unknown which visits are "
            f"absent. Pass the planned visit, such as its number, as time."
        )
    who, when = np.nonzero(visits.is_absent)
    return _Absent(visits.ticks[when], who, visits.stray_rows)


def _own_value(array: Any, clusters: Ints) -> Ints | None:
    """For each cluster a row that has its value, or -1, if the column is constant within all.

    A value that is recorded only once, as at a first visit, says nothing of the other visits.
    """
    try:
        codes = pd.factorize(array)[0]
    except (TypeError, NotImplementedError):  # lists and the like have no hash
        return None
    seen, own = np.flatnonzero(codes >= 0), np.full(int(clusters.max()) + 1, -1)
    own[clusters[seen]] = seen
    repeats, possible = (n - n_true(own >= 0) for n in (len(seen), n_true(own[clusters] >= 0)))
    is_repeated = 2 * repeats >= max(possible, 1)
    return own if is_repeated and np.all(codes[seen] == codes[own[clusters[seen]]]) else None
