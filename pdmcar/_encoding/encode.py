"""From a host's columns to a table of numbers, label codes and holes."""

from __future__ import annotations

import datetime as dt
from collections.abc import Hashable, Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd

from pdmcar._encoding.native import declared_numbers, is_native, read_native, read_times
from pdmcar._encoding.plan import Plan, plan_column
from pdmcar._encoding.raw import Note, RawTable
from pdmcar._encoding.spelling import parse_numbers
from pdmcar._encoding.table import Column, Labels, Numbers, Table
from pdmcar._encoding.vocabulary import Entries, Vocabulary, parse_dates

Survey = Mapping[int, Vocabulary]
Plans = Mapping[int, Plan]

_MOST_COMMON = 20
_LEAST_COMMON = 8


class Part:
    """Some or all of a table's rows. Text is surveyed in every part before any is encoded."""

    def __init__(self, raw: RawTable) -> None:
        self.raw = raw
        self._known: dict[int, Entries] = {}

    def survey(self, columns: Sequence[int], max_levels: int) -> Survey:
        return {j: Vocabulary.of(self._entries(j), max_levels) for j in columns}

    def encode(self, plans: Plans) -> Table:
        columns = []
        for j, raw in enumerate(self.raw.columns):
            if j in plans:
                columns.append(_follow(plans[j], self._entries(j)))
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
        levels = sorted({entries.name(k) for k in common if counts[k] >= _LEAST_COMMON})
        if not levels:
            return plan
        label = entries.raw.label
        text = f"Column {label!r} has too many labels for all to count, so the commonest do."
        notes = [note for note in plan.notes if note.kind != "many labels"]
        notes.append(Note(text, about_values=True, kind="commonest", label=label))
        return plan._replace(reading="labels", levels=levels, notes=notes)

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
    label, _, declared = entries.raw
    present = entries.of_form(*plan.present)
    if plan.reading == "holes":
        return Column(label, entries.spread(~present, True))
    if plan.reading == "labels":
        code = {level: k for k, level in enumerate(plan.levels)}
        by_value = np.where(present, [code.get(name, len(code)) for name in entries.names], -1)
        codes = entries.spread(by_value.astype(np.min_scalar_type(-len(code) - 2)), -1)
        return Column(label, codes < 0, (Labels(label, codes, plan.levels),))

    values = [entries.values[k] for k in np.flatnonzero(present).tolist()]
    if plan.reading == "numbers":
        numbers = np.full(len(present), np.nan)
        numbers[present] = parse_numbers(values, plan.decimal)
        numbers[np.isin(numbers, declared_numbers(declared))] = np.nan
        numbers = entries.spread(numbers, np.nan)
        return Column(label, numbers, (Numbers(label, numbers),))

    times: Any = parse_dates(values) if plan.reading == "dates" else _durations(values)
    place = entries.spread(np.where(present, np.cumsum(present) - 1, -1), -1)
    return read_times(label, times.array.take(place, allow_fill=True), declared)


def _durations(values: list[Any]) -> pd.TimedeltaIndex:
    """A time of day is the time since midnight."""
    return pd.TimedeltaIndex(
        [v.replace(tzinfo=None).isoformat() if isinstance(v, dt.time) else v for v in values]
    )
