"""`add_absent_rows`: a frame with a row for each time that has none."""

from __future__ import annotations

import calendar
import re
import warnings
from collections.abc import Hashable
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np
import pandas as pd
from pandas.tseries.api import guess_datetime_format

from pdmcar._arguments import Selection, selection
from pdmcar._column import Column, RawColumn
from pdmcar._design.keys import cluster_codes
from pdmcar._design.schedule import absent_times, absent_visits, in_row_order
from pdmcar._design.times import Times, as_time, plain, read_alone, read_time, zone_of
from pdmcar._table.raw import column_array, positions
from pdmcar._table.timeline import holds_times
from pdmcar._types import Bools, Floats, Ints, n_true
from pdmcar._wording import columns, listing

if TYPE_CHECKING:
    import polars as pl

NOT_ON_DASK = (
    "add_absent_rows needs all rows in memory. Call it on ddf.compute(), or on each part that "
    "holds whole series or clusters."
)
NOT_ON_XARRAY = (
    "add_absent_rows is for tables. In xarray, a cluster's absent times are already missing "
    "values, and ds.resample(time='1D').asfreq(), with the series' own step, adds the others."
)


class _Filled(NamedTuple):
    """Each column of the result takes its rows from the frame's, or a missing value at -1."""

    rows: list[Ints]
    appended: dict[int, pd.Series[Any]]  # by column: new times, which follow the frame's rows


def on_pandas(frame: pd.DataFrame, time: Selection, cluster: Selection) -> pd.DataFrame:
    index, width = frame.index, frame.shape[1]
    levels = [index.get_level_values(k) for k in range(index.nlevels)]
    if index.names == [None] and index.dtype.kind in "iu":
        levels = []  # mere row numbers, which are counted afresh
    series = [column for _, column in frame.items()] + [pd.Series(level) for level in levels]
    labels = [*frame.columns, *(level.name for level in levels)]
    if time is None:
        times = [width + k for k, level in enumerate(levels) if holds_times(level)][:1]
    else:
        times = _positions(labels, width, time, "time")
    raw = [RawColumn(label, column_array(s)) for label, s in zip(labels, series, strict=True)]
    rows, appended = _fill(raw, times, _positions(labels, width, cluster, "cluster"))
    arrays = []
    for j, column in enumerate(series):
        if j in appended:
            column = pd.concat([column, appended[j]], ignore_index=True)
        if column.dtype == bool and (rows[j] < 0).any():
            column = column.astype("boolean")
        # Floats would round large integers, such as ids.
        elif column.dtype.kind in "iu" and (rows[j] < 0).any() and column.abs().max() > 2**53:
            column = column.convert_dtypes()
        arrays.append(column.reset_index(drop=True).reindex(rows[j]).reset_index(drop=True))
    result = pd.concat(arrays[:width], axis=1) if width else pd.DataFrame(index=arrays[0].index)
    result.columns, result.attrs = frame.columns, dict(frame.attrs)
    if levels:
        both = pd.MultiIndex.from_arrays(arrays[width:], names=index.names)
        result.index = both if index.nlevels > 1 else pd.Index(arrays[width]).rename(index.name)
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
            new = pl.Series(pl.from_pandas(appended[j])).cast(column.dtype)
            column = pl.concat([column, new.alias(column.name)])
        taken.append(column.gather(pl.Series(rows[j]).replace(-1, None)))
    return pl.DataFrame(taken)


def _positions(labels: list[Any], width: int, wanted: Selection, argument: str) -> list[int]:
    """A column goes before a level of the index that has its name."""
    if wanted is None:
        return []
    found = positions(labels, selection(argument, wanted), argument)
    return [j for j in found if j < width or labels[j] not in labels[:width]]


def _fill(raw: list[RawColumn], time: list[int], cluster: list[int]) -> _Filled:
    if not time:
        raise TypeError("add_absent_rows needs time=, the column or columns that hold the time.")
    if both := [raw[j].label for j in time if j in cluster]:
        raise ValueError(f"time and cluster both name {columns(both)}.")
    n, keys = len(raw[0].array), {j: read_alone(raw[j]) for j in time + cluster}
    lacking = np.zeros(n, dtype=bool)
    for column in keys.values():
        if column.holes is not None:
            lacking |= column.holes if column.holes.dtype == bool else np.isnan(column.holes)
    placed = np.flatnonzero(~lacking)
    if not len(placed):
        return _Filled([np.arange(n)] * len(raw), {})
    named = {j: raw[j]._replace(array=raw[j].array[placed]) for j in keys}
    read = [read_alone(named[j]) if lacking.any() else keys[j] for j in time]
    clusters = cluster_codes([named[j] for j in cluster]) if cluster else None
    times = _times([named[j] for j in time], read, clusters)
    if not np.isfinite(times.numbers.values).all():
        raise ValueError(f"There is an infinite time in {columns([raw[j].label for j in time])}.")
    if clusters is not None:
        order, sources, absent = _visits(raw, placed, clusters, times, time, cluster)
    else:
        absent = _steps(times)
        order = np.argsort(np.concatenate([plain(times.numbers), absent]), kind="stable")
        sources = {j: n + np.arange(len(absent)) for j in time}
    appended = {}
    if len(absent):
        parts = zip(time, times.parts, times.split(absent), strict=True)
        appended = {j: _written(named[j], part, new) for j, part, new in parts}
    blank, last = np.full(len(order) - len(placed), -1), np.flatnonzero(lacking)
    rows = {j: np.r_[np.r_[placed, new][order], last] for j, new in {**sources, -1: blank}.items()}
    return _Filled([rows.get(j, rows[-1]) for j in range(len(raw))], appended)


def _times(named: list[RawColumn], read: list[Column], clusters: Ints | None) -> Times:
    """Visits that have names, such as "Baseline", may take their order from the rows."""
    is_named = len(named) == 1 and read[0].is_label
    if clusters is not None and is_named and as_time(named[0], read[0]) is None:
        return in_row_order(named[0], clusters) or read_time(named, read)
    return read_time(named, read)


def _steps(times: Times) -> Floats:
    absent = absent_times(times)
    if absent is None:
        raise ValueError(
            f"The times in {listing(part.name for part in times.parts)} have no regular step, so "
            f"it is unknown which are absent. Round them to their step, and look for a mistyped "
            f"one. If the rows are visits, pass cluster= too."
        )
    return absent


def _visits(
    raw: list[RawColumn],
    placed: Ints,
    clusters: Ints,
    times: Times,
    time: list[int],
    cluster: list[int],
) -> tuple[Ints, dict[int, Ints], Floats]:
    """The order of all rows, the rows that new ones copy by column, and the times that are new."""
    visits = absent_visits(clusters, times)
    if visits is None:
        raise ValueError(
            f"The clusters of {listing(raw[j].label for j in cluster)} have no common schedule in "
            f"{listing(raw[j].label for j in time)}, so it is unknown which visits are absent. "
            f"Pass the planned visit, such as its number, as time."
        )
    sources, n = {}, len(raw[0].array)
    for j, column in enumerate(raw):
        if j in time:
            sources[j] = np.r_[placed, n + np.arange(len(visits.skipped))][visits.time_rows]
        elif j in cluster:
            sources[j] = placed[visits.cluster_rows]
        elif (own := _own_value(column.array[placed], clusters)) is not None:
            sources[j] = np.where(own < 0, -1, placed[own])[clusters[visits.cluster_rows]]
    if np.count_nonzero(np.diff(clusters)) < visits.n_clusters:
        clusters = pd.factorize(clusters)[0]  # clusters that stand together keep their order
    values = plain(times.numbers)
    when = np.r_[values, np.r_[values, visits.skipped][visits.time_rows]]
    who = np.r_[clusters, clusters[visits.cluster_rows]]
    return np.lexsort((when, who)), sources, visits.skipped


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


def _written(raw: RawColumn, part: Column, new: Floats) -> pd.Series[Any]:
    """New values of a time's column, in its own type and spelling."""
    old, values = pd.Series(raw.array), plain(part)
    distinct, first = np.unique(values, return_index=True)
    place = distinct.searchsorted(new).clip(max=len(distinct) - 1)
    written: pd.Series[Any] = old.iloc[first[place]].reset_index(drop=True)
    unseen: Bools = distinct[place] != new
    if not unseen.any():
        return written
    if part.kind == "level":
        return pd.Series(pd.Categorical.from_codes(new.round().astype(int), dtype=raw.array.dtype))
    is_categorical = isinstance(old.dtype, pd.CategoricalDtype)
    like = pd.Series(np.asarray(old)) if is_categorical else old
    made = _made(raw.label, like, part, new, zone_of(raw))
    return made if is_categorical else made.astype(old.dtype)


def _made(
    label: Hashable, old: pd.Series[Any], part: Column, new: Floats, zone: Any
) -> pd.Series[Any]:
    example = old.iloc[0]
    if part.kind == "number":
        numbers = pd.Series(new.round().astype(np.int64) if np.all(new % 1 == 0) else new)
        if not isinstance(example, str):
            return numbers
        for names in (calendar.month_name, calendar.month_abbr):
            if old.str.capitalize().isin(names).all():
                return numbers.map(names.__getitem__)
        return numbers.astype(str)
    spans = pd.Series(np.round(new * 1e6).astype(np.int64).astype("m8[us]"))
    if part.kind == "duration" and isinstance(example, pd.Timedelta | np.timedelta64):
        return spans
    dates = spans + pd.Timestamp(0)
    if zone is not None:
        return dates.dt.tz_localize("UTC").dt.tz_convert(zone)
    if isinstance(example, pd.Period):
        return dates.dt.to_period(example.freqstr)
    if isinstance(example, str):
        return dates.dt.strftime(_format(label, old, part))
    if part.kind == "duration":
        return dates.dt.time if hasattr(example, "hour") else spans
    return dates if hasattr(example, "hour") else dates.dt.date


def _format(label: Hashable, texts: pd.Series[Any], part: Column) -> str:
    """The format of dates or times of day that are text: one that gives what was read."""
    some = slice(None, None, len(texts) // 500 + 1)
    texts, values = texts.iloc[some].astype(str).str.strip(), plain(part)[some]
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", UserWarning)  # that a guess goes against `dayfirst`
        # pandas guesses no format for a year of two digits, so it is shown one of four.
        spelt = re.sub(r"(?<=[-/. ])\d\d(?=$| \d+:)", r"20\g<0>", texts.iloc[0], count=1)
        guesses = [
            (guess_datetime_format(text, dayfirst=first) or "").replace("%Y", year)
            for text, year in ((texts.iloc[0], "%Y"), (spelt, "%y"))
            for first in (False, True)
        ]
    epoch = pd.Timestamp(0, tz="UTC")
    if part.kind == "duration":
        guesses, epoch = ["%H:%M", "%H:%M:%S"], pd.Timestamp("1900", tz="UTC")
    for guess in filter(None, guesses):
        dates = pd.to_datetime(texts, format=guess, errors="coerce", utc=True)
        if np.allclose((dates - epoch).dt.total_seconds(), values, rtol=0, atol=1e-3):
            return guess.replace("%z", "Z" if texts.iloc[0].endswith("Z") else "+00:00")
    raise ValueError(
        f"New times cannot be spelled as those in {columns([label])} are. Convert it with "
        f"pandas.to_datetime(..., format=...)."
    )
