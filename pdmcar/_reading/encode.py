"""A column of text or objects as numbers, times or label codes, by its plan."""

from __future__ import annotations

from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from pdmcar._column import Column
from pdmcar._reading import dates, declared, spelling
from pdmcar._reading.entries import Entries
from pdmcar._reading.native import read_times
from pdmcar._reading.plan import Plan
from pdmcar._reading.spelling import Form
from pdmcar._types import Bools


def follow(plan: Plan, entries: Entries) -> Column:
    label = entries.raw.label
    present = entries.of_form(*plan.present)
    if plan.reading == "holes":
        return Column(label, entries.spread(~present, True))
    if plan.reading == "labels":
        code = {level: k for k, level in enumerate(plan.levels)}
        by_value = np.where(present, [code.get(name, len(code)) for name in entries.names], -1)
        codes = entries.spread(by_value.astype(np.min_scalar_type(-len(code) - 2)), -1)
        return Column.of_labels(label, codes, plan.levels, holes=codes < 0)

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


def with_median(column: Column, entries: Entries, plan: Plan) -> Column:
    """Words that stand for some value are not missing, so they get one that sways nothing."""
    odd = entries.of_form(*plan.middling)
    odd[odd] = [not spelling.means_missing(str(word)) for word in entries.chosen(odd)]
    rows, x = entries.spread(odd, False), column
    assert x.is_number
    holes = (
        np.isnan(x.values) if column.holes is None or column.holes.dtype != bool else column.holes
    )
    seen = np.sort(x.values[~holes])
    values = np.where(rows, seen[len(seen) // 2] if len(seen) else 0, x.values)
    return replace(column, holes=holes & ~rows, values=values)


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
    column = Column.of_numbers(label, numbers, origin=float(origin), holes=numbers)
    return replace(column, matched=frozenset(matched))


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
