"""Columns that number or name the rows, and so measure nothing."""

from __future__ import annotations

import re
from collections.abc import Hashable
from typing import Any

import numpy as np

from pdmcar._column import Variable
from pdmcar._moments.sample import Sample
from pdmcar._table.table import Layout, Table
from pdmcar._types import Array

_PROBE = 2048  # the first rows, which are enough to show how a column counts
_LEAST_IDS = 10  # fewer values are the codes of groups, such as the arms of a trial
_NEARLY_ALL = 0.98
_WORD = re.compile(r"[A-Z]?[a-z]+|[A-Z]+(?![a-z])")
_UNITS = "case|child|person|subj|subject|patient|participant|respondent|record|student|user"
_ID = re.compile(rf"({_UNITS}|pat|pt|study|hh|school|resp|p|uu|row)?id|seqn|rownames")
# These name an id only where each row has a whole number of its own, or where rows are sorted.
_MAYBE_ID = re.compile(
    rf"(\w+ )*(\w*id|nr|no|key|obs|row|serial|unnamed)|index|number|num|"
    rf"(?!.*\bper )(\w+ )*({_UNITS})( ?(number|num|code|index))?|"
    r"(row|serial|sample|study|hospital|interview|questionnaire|household) (number|num|index)"
)
_ENDS_LIKE_ID = re.compile(r"\w*(paid|acid|lipid|oid)|aid|bid|covid|fluid|humid|liquid|solid|valid")
# What counts up by one and yet is a measurement.
_COUNTED = re.compile(
    r"(year|yr|date|time|day|week|month|hour|minute|quarter|period|visit|wave|age|dose|rank|score)"
    r"s?|t"
)
_YEARS = (1500, 2200)


def ids_of_rows(table: Table) -> list[int]:
    """The columns, by position."""
    numbers = (v for v in table.layout.variables if v.kind == "number")
    return [v.column for v in numbers if _is_id(v, first_values(table, v.column))]


def ids_of_sums(layout: Layout, sample: Sample) -> list[int]:
    """Without the rows: the columns that are named as ids, and those that count up by one.

    n consecutive numbers are known by their variance, which is n (n + 1) / 12.
    """
    n = sample.n_observed
    consecutive = np.isclose(sample.sd_in_units, np.sqrt(n * (n + 1) / 12), rtol=1e-9, atol=0)
    # Ten codes in a row have a standard deviation of 2.9.
    many = sample.sd_in_units**2 >= (_LEAST_IDS**2 - 1) / 12
    counts = consecutive & ~are_years(sample.mean_in_units - n / 2, sample.mean_in_units + n / 2)
    variables = (layout.variables[u] for u in sample.variables)
    return [
        v.column
        for v, is_count, has_many in zip(variables, counts, many, strict=True)
        if v.kind == "number" and has_many
        if _is_named(v.subject) or (is_count and not is_counted(v.subject))
    ]


def first_values(table: Table, column: int) -> Array:
    """Those of a column that its first rows have; for labels, their codes."""
    x, seen = table.columns[column], ~table.missing(column, slice(_PROBE))
    if x.is_number:
        return x.origin + x.unit * x.values[:_PROBE][seen]
    return x.codes[:_PROBE][seen]


def in_order(values: Array) -> bool:
    """Whether they rise or fall with the rows, but for a few that were added later."""
    records = (values == best.accumulate(values) for best in (np.maximum, np.minimum))
    return any(record.mean() >= _NEARLY_ALL for record in records)


def is_counted(label: Hashable) -> bool:
    """Whether the name is that of a time, an age or the like."""
    return any(_COUNTED.fullmatch(word) for word in _words(label))


def is_clock(label: Hashable) -> bool:
    """Whether the name is that of a time or an age itself: `survey_year`, but not `pack_years`."""
    last = _words(label)[-1]
    return is_counted(last) and not last.endswith("s")


def _words(label: Hashable) -> list[str]:
    return [word.lower() for word in _WORD.findall(str(label))] or [""]


def _is_named(label: Hashable) -> bool:
    words = _words(label)
    return bool(_ID.fullmatch(words[0]) or _ID.fullmatch(words[-1]))


def are_years(least: Any, most: Any) -> Any:
    return (_YEARS[0] <= least) & (most <= _YEARS[1])


def _is_id(variable: Variable, values: Array) -> bool:
    label = variable.subject
    if len(values) < _LEAST_IDS or (np.floor(values) != values).any():
        return False
    distinct = np.unique(values)
    if len(distinct) < _LEAST_IDS or _is_named(label):
        return len(distinct) >= _LEAST_IDS
    if is_counted(label):
        return False
    is_sorted, is_unique = in_order(values), len(distinct) >= _NEARLY_ALL * len(values)
    words = _words(label)
    if _MAYBE_ID.fullmatch(" ".join(words)) and not _ENDS_LIKE_ID.fullmatch(words[-1]):
        return is_sorted or is_unique
    # Row numbers, with some taken out. Shuffled ones look like ranks, but come first in a table.
    counts = is_unique and np.median(np.diff(distinct)) == 1 and (is_sorted or not variable.column)
    return bool(counts and not are_years(distinct[0], distinct[-1]))
