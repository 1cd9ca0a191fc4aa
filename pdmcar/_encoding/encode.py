"""From a host's columns to a table of numbers, label codes and holes."""

from __future__ import annotations

from collections.abc import Hashable, Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from pdmcar._encoding import dates, declared, spelling
from pdmcar._encoding.entries import Entries
from pdmcar._encoding.native import is_native, read_native, read_times
from pdmcar._encoding.plan import Plan, plan_column
from pdmcar._encoding.probe import Probe
from pdmcar._encoding.raw import Note, RawTable
from pdmcar._encoding.spelling import Form
from pdmcar._encoding.table import Column, Labels, Numbers, Table
from pdmcar._encoding.vocabulary import Vocabulary
from pdmcar._types import Bools

Survey = Mapping[int, Vocabulary]
Plans = Mapping[int, Plan]

_MOST_COMMON = 20
_LEAST_COMMON = 8


class Part:
    """Some or all of a table's rows. Text is surveyed in every part before any is encoded."""

    def __init__(self, raw: RawTable) -> None:
        self.raw = raw
        self._known: dict[int, Entries] = {}
        self._probes: dict[int, Probe | None] = {}

    def survey(self, columns: Sequence[int], max_levels: int) -> Survey:
        self._probes = probes = {j: Probe.of(self.raw.columns[j], max_levels) for j in columns}
        return {
            j: probe.vocabulary if probe else Vocabulary.of(self._entries(j), max_levels)
            for j, probe in probes.items()
        }

    def encode(self, plans: Plans) -> Table:
        columns = []
        for j, raw in enumerate(self.raw.columns):
            if j in plans:
                columns.append(self._read(j, plans[j]))
            elif is_native(raw.array):
                columns.append(read_native(raw))
            else:
                raise ValueError(
                    f"Column {raw.label!r} is declared numeric, but one partition has dtype "
                    f"{raw.array.dtype}. Give the column one dtype, with astype or dtype=."
                )
        return Table(columns, self.raw.timeline)

    def with_commonest(self, j: int, plan: Plan) -> Plan:
        if plan.reading != "holes":
            return plan
        entries = self._entries(j)
        counts = np.where(entries.of_form(*plan.present), entries.counts, 0)
        common = np.argsort(-counts, kind="stable")[:_MOST_COMMON]
        levels = sorted({entries.names[k] for k in common if counts[k] >= _LEAST_COMMON})
        if not levels:
            return plan
        label = entries.raw.label
        text = f"Column {label!r} has too many labels for all to count, so the commonest do."
        notes = [note for note in plan.notes if note.kind not in ("many labels", "unique labels")]
        notes.append(Note(text, about_values=True, kind="commonest", label=label))
        return plan._replace(reading="labels", levels=levels, notes=notes)

    def _read(self, j: int, plan: Plan) -> Column:
        raw = self.raw.columns[j]
        if j not in self._probes and plan.reading in ("holes", "dates"):
            self._probes[j] = Probe.of(raw, _MOST_COMMON)
        if probe := self._probes.get(j):
            if probe.holes is not None and plan.reading == "holes" and Form.TOKEN in plan.present:
                return Column(raw.label, probe.holes)
            if probe.dates is not None and plan.reading == "dates":
                return read_times(raw.label, probe.dates)
        entries = self._entries(j)
        column = _follow(plan, entries)
        if plan.middling:
            column = _with_median(column, entries, plan)
        return replace(column, matched=column.matched | entries.matched)

    def _entries(self, j: int) -> Entries:
        if j not in self._known:
            self._known[j] = Entries(self.raw.columns[j])
        return self._known[j]


def merge_surveys(a: Survey, b: Survey) -> Survey:
    return {j: a[j].merge(b[j]) for j in a}


def make_plans(labels: list[Hashable], survey: Survey, max_levels: int) -> Plans:
    return {j: plan_column(labels[j], survey[j], max_levels) for j in sorted(survey)}


def reject_infinity(table: Table) -> None:
    found: dict[Hashable, list[float]] = {}
    for j, column in enumerate(table.columns):
        for feature in column.features:
            if isinstance(feature, Numbers) and feature.values.dtype.kind == "f":
                infinite = np.isinf(feature.values)
                if infinite.any() and (infinite := infinite & ~table.missing(j)).any():
                    found[feature.name] = np.unique(feature.values[infinite]).tolist()
    if found:
        places = [f"{name!r} ({' and '.join(map(str, signs))})" for name, signs in found.items()]
        raise ValueError(
            f"Infinity has no covariance, and there is some in column {', '.join(places)}. If it "
            f"means missing, pass missing_values=[np.inf, -np.inf]; otherwise replace it."
        )


def _follow(plan: Plan, entries: Entries) -> Column:
    label = entries.raw.label
    present = entries.of_form(*plan.present)
    if plan.reading == "holes":
        return Column(label, entries.spread(~present, True))
    if plan.reading == "labels":
        code = {level: k for k, level in enumerate(plan.levels)}
        by_value = np.where(present, [code.get(name, len(code)) for name in entries.names], -1)
        codes = entries.spread(by_value.astype(np.min_scalar_type(-len(code) - 2)), -1)
        return Column(label, codes < 0, (Labels(label, codes, plan.levels),))

    if plan.reading == "numbers":
        return _numbers(plan, entries, present)
    times: Any
    if plan.reading == "dates":
        times = _dates(plan, entries, present)
    else:
        texts = (
            spelling.plain_digits(v) if isinstance(v, str) else v for v in entries.chosen(present)
        )
        times = pd.TimedeltaIndex([declared.as_duration(value) for value in texts])
    place = entries.spread(np.where(present, np.cumsum(present) - 1, -1), -1)
    return read_times(label, times.array.take(place, allow_fill=True), entries.raw.declared)


def _with_median(column: Column, entries: Entries, plan: Plan) -> Column:
    """Words that stand for some value are not missing, so they get one that sways nothing."""
    odd = entries.of_form(*plan.middling)
    odd[odd] = [not spelling.means_missing(str(word)) for word in entries.chosen(odd)]
    rows, x = entries.spread(odd, False), column.features[0]
    assert isinstance(x, Numbers)
    holes = (
        np.isnan(x.values) if column.holes is None or column.holes.dtype != bool else column.holes
    )
    seen = np.sort(x.values[~holes])
    values = np.where(rows, seen[len(seen) // 2] if len(seen) else 0, x.values)
    return replace(column, holes=holes & ~rows, features=(replace(x, values=values),))


def _numbers(plan: Plan, entries: Entries, present: Bools) -> Column:
    values, label = entries.chosen(present), entries.raw.label
    for k in np.flatnonzero(entries.of_form(Form.BOUND)[present]).tolist():
        values[k] = spelling.bare_number(values[k])
    numbers, matched = np.full(len(present), np.nan), set()
    numbers[present], origin = spelling.parse_numbers(values, plan.decimal)
    for k, number in enumerate(map(declared.as_number, entries.raw.declared)):
        if number is not None and (equal := numbers == number - origin).any():
            numbers[equal] = np.nan
            matched.add(k)
    numbers = entries.spread(numbers, np.nan)
    feature = Numbers(label, numbers, origin=float(origin))
    return Column(label, numbers, (feature,), matched=frozenset(matched))


def _dates(plan: Plan, entries: Entries, present: Bools) -> pd.DatetimeIndex:
    local = entries.of_form(*spelling.LOCAL_DATES)
    values = entries.chosen(present & ~local)
    read = dates.parse_dates([spelling.plain_digits(v) if type(v) is str else v for v in values])
    if not local.any():
        return read
    seconds = np.empty(len(present))
    seconds[local] = entries.local_dates[plan.order]
    seconds[present & ~local] = read.as_unit("ms").asi8 / 1e3
    return dates.of_seconds(seconds[present])
