"""Rows that are absent altogether, which no test of the others can see.

They are counted under a declared time, under a time index, and in a plain panel.
"""

from __future__ import annotations

from collections.abc import Hashable, Sequence
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from pdmcar._column import RawColumn
from pdmcar._notes import Note, NoteKind
from pdmcar._read.declared import literal_label
from pdmcar._read.schedule import Visits, absent_times, absent_visits, stray_times
from pdmcar._read.times import Times, combined
from pdmcar._table.profile import ColumnProfile, Panel, Profile
from pdmcar._table.timeline import holds_times
from pdmcar._types import Ints, n_true
from pdmcar._wording import listing

if TYPE_CHECKING:
    from pdmcar._explain import Tested

ABSENT_ROWS = NoteKind(
    "absent-rows",
    "info",
    "Some steps of a series, or visits of a panel, have no row, so the test does not see them.",
    weakens_pass=True,
)
STRAY_TIMES = NoteKind(
    "stray-times",
    "info",
    "A few of the rows' times lie far from all others, as a mistyped year does.",
    weakens_pass=True,
)

_MOST_COUNTED = 100_000  # steps of a series, so that long gaps cost no more than this


def absent_rows(tested: Tested) -> list[Note]:
    design, raw = tested.test.design, tested.test.source.header
    # Rows that were left out for a given column would pass for absent ones.
    if design.profile is None or (design.lost_rows and design.given):
        return []
    return notes_on(design.profile, raw.index, design.times, design.cluster, raw.timeline.clusters)


def notes_on(
    profile: Profile,
    index: pd.Index | None,
    times: Times | None,
    cluster: Sequence[Hashable],
    codes: Ints | None,
) -> list[Note]:
    """`times`, and the `codes` of the columns `cluster`, are those that were declared."""
    if times and codes is not None:
        return _of_panel(cluster, times, absent_visits(codes, times))

    # The table may show the unit or the time that was not declared.
    unit = None if codes is None else _declared(profile, cluster, codes)
    time = _declared(profile, _labels(times), times.ticks) if times else _time_index(profile, index)
    panel = Panel(unit, time) if unit and time else profile.panel(unit, time)
    if panel:
        return _of_found_panel(panel, times, is_timed=time is not None)
    times = times or (time.whole.times if time else None)
    return _of_series(times) if times else []


def _of_found_panel(panel: Panel, declared: Times | None, *, is_timed: bool) -> list[Note]:
    """`is_timed` says that its time was declared or is the index, and was not merely found."""
    unit, time = panel.unit.whole, panel.time.whole
    times, codes = declared or time.times, unit.codes[~time.missing]
    # Rows that lack the unit or the time are in no cell of the grid.
    if times is None or not len(placed := np.flatnonzero(codes >= 0)):
        return []
    if len(placed) < len(codes):
        times = combined([part.take(placed) for part in times.parts], times.zone)
    if len(placed) < len(unit.codes):
        codes = pd.factorize(codes[placed])[0]
    visits = absent_visits(codes, times)
    if visits and (is_timed or panel.time.is_dated or _are_visits(visits)):
        return _of_panel(panel.unit.labels, times, visits)
    return []


def _declared(profile: Profile, labels: Sequence[Hashable], values: Ints) -> ColumnProfile:
    column = profile.of(RawColumn(next(iter(labels), None), values))
    column.labels = list(labels)
    return column


def _time_index(profile: Profile, index: pd.Index | None) -> ColumnProfile | None:
    levels = index.levels if isinstance(index, pd.MultiIndex) else [index]
    names = [level.name for level in levels if level is not None and holds_times(level)]
    return next((c for c in profile.columns if c.position is None and c.label in names), None)


def _are_visits(visits: Visits, *, min_finishing: float = 0.2) -> bool:
    """Whether plain numbers count visits, which end at a last one that many of the units reach.

    Pupils that are numbered within their schools do not, nor do a few days with their hours.
    """
    n_units, n_times = visits.is_absent.shape
    return bool(n_times < n_units and visits.is_absent[:, -1].mean() <= 1 - min_finishing)


def _of_series(times: Times, *, min_even: float = 0.95) -> list[Note]:
    steps = np.diff(times.ticks)
    if np.all(steps == steps[:1]) or (gaps := absent_times(times, _MOST_COUNTED)) is None:
        return []
    notes = _of_strays(times, gaps.stray_rows)
    if not len(gaps.absent):
        return notes
    # In a series, nearly all times have the same number of rows. A list of events has any.
    if len(times.ticks) > gaps.n_present + len(gaps.stray_rows):
        rows_per_time = pd.Series(times.ticks).value_counts(sort=False)
        if np.bincount(rows_per_time).max() < min_even * len(rows_per_time):
            return notes
    n_absent, labels = len(gaps.absent), _labels(times)
    where = f"steps of {listing(labels) if labels else 'the index'}"
    count = f"{n_absent:,} of the {n_absent + gaps.n_present:,} {where}"
    text = _told(f"At least {n_absent:,} {where}" if gaps.is_cut else count, n_absent, time=labels)
    return [ABSENT_ROWS(text, labels), *notes]


def _of_panel(cluster: Sequence[Hashable], times: Times, visits: Visits | None) -> list[Note]:
    if visits is None:
        return []
    notes, n_absent = _of_strays(times, visits.stray_rows), n_true(visits.is_absent)
    if not n_absent:
        return notes
    labels = _labels(times)
    both = listing([*cluster, *labels]) if labels else f"{listing(cluster)} and the index"
    count = f"{n_absent:,} of the {n_absent + visits.n_present:,} combinations of {both}"
    stop = ""
    if n_stopped := n_true(visits.is_absent[:, -1]):
        stop = f" The rows stop early in {n_stopped:,} of {len(visits.is_absent):,} clusters."
    text = _told(count, n_absent, stop, time=labels, cluster=cluster)
    return [ABSENT_ROWS(text, [*cluster, *labels]), *notes]


def _of_strays(times: Times, rows: Ints) -> list[Note]:
    if not len(rows):
        return []
    text = f"{stray_times(times, rows)} If that is a mistake, correct it or set it to missing."
    return [STRAY_TIMES(text, _labels(times))]


def _labels(times: Times) -> list[Hashable]:
    """An index without a name has none."""
    return [part.name for part in times.parts if part.name is not None]


def _told(count: str, n_absent: int, more: str = "", **named: Sequence[Hashable]) -> str:
    have, them = ("has", "it") if n_absent == 1 else ("have", "them")
    call = ", ".join(
        f"{role}={literal_label(labels[0] if len(labels) == 1 else list(labels))}"
        for role, labels in named.items()
        if labels
    )
    return (
        f"{count} {have} no row, so the test does not see {them}.{more} If a row was due there, "
        f"add {them} with df.mcar.add_absent_rows({call}), and test that."
    )
