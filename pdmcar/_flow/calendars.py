"""The calendar's tally of partitions whose dates are in their columns, and not in an index.

The scan takes a glance at some rows. Those show which columns make dates, by the rule for a table
in memory, and one more pass then counts the missing values by the hour.
"""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any, NamedTuple, cast

import numpy as np

from pdmcar._calibration.second.calendar import hourly_tally
from pdmcar._column import Column, Kind, RawColumn
from pdmcar._design.candidates import MOST_CANDIDATES, scattered
from pdmcar._design.structure import LEAST_SAMPLED, Structure
from pdmcar._design.times import as_time, combined, plain, zone_of
from pdmcar._moments.tally import Tally
from pdmcar._table.raw import RawTable
from pdmcar._table.source import MemorySource
from pdmcar._table.table import ALL, Table
from pdmcar._table.timeline import Timeline
from pdmcar._types import Array, Floats, Rows

_DTYPES = {"date": "M8[s]", "duration": "m8[s]"}


class Glance(NamedTuple):
    """Some of `n_rows` rows, at random and in order."""

    values: Floats  # columns × rows, with NaN for what is missing or has no order
    kinds: Sequence[Kind]  # of the columns
    n_rows: int

    @classmethod
    def of(cls, table: Table) -> Glance:
        rows, width = (
            scattered(table.n_rows, LEAST_SAMPLED),
            min(len(table.columns), MOST_CANDIDATES),
        )
        return cls(
            _values(table, range(width), rows),
            [_kind(column) for column in table.columns[:width]],
            table.n_rows,
        )

    def merge(self, other: Glance) -> Glance:
        n = self.n_rows + other.n_rows
        kept = [
            values[:, scattered(values.shape[1], math.ceil(LEAST_SAMPLED * n_rows / max(n, 1)))]
            for values, _, n_rows in (self, other)
        ]
        return Glance(np.hstack(kept), self.kinds, n)

    def dates(self, header: Sequence[RawColumn]) -> Dates | None:
        """The first dates among the columns of `header`."""
        arrays = map(_typed, self.values[: len(header)], self.kinds)
        raw = RawTable(
            [RawColumn(j, array) for j, array in enumerate(arrays)],
            Timeline(self.values.shape[1], timed=False),
        )
        for column in Structure(MemorySource(raw, max_levels=1)).dates:
            times = column.at(np.flatnonzero(~column.holes)).times
            if times and times.is_calendar:
                columns = cast("list[int]", column.labels)
                values = self.values[columns][:, ~column.holes]
                seen = [
                    Column.of_numbers(j, x, self.kinds[j])
                    for j, x in zip(columns, values, strict=True)
                ]
                return Dates(columns, seen, times.units, zone_of(header[columns[0]]))
        return None


@dataclass(frozen=True)
class Dates:
    columns: Sequence[int]
    seen: Sequence[Column]  # their values in the glance
    units: Sequence[str]
    zone: Any

    def tally(self, table: Table) -> Tally | None:
        """None if the partition has no dates, or has an impossible one such as 31 June."""
        values = _values(table, self.columns, ALL)
        known = np.isfinite(values).all(axis=0)
        # Alone, a partition's months from January to April could pass for quarters.
        parts = [
            replace(part, values=np.r_[part.values, own[known]])
            for part, own in zip(self.seen, values, strict=True)
        ]
        times = combined(parts, self.zone)
        if not known.any() or times.units != self.units or (clock := times.clock) is None:
            return None
        return hourly_tally(clock[len(self.seen[0].values) :], table.holes()[:, known])


def _values(table: Table, columns: Sequence[int], rows: Rows) -> Floats:
    values = np.full((len(columns), table.length(rows)), np.nan)
    for row, j in zip(values, columns, strict=True):
        if x := as_time(RawColumn(j, row), table.columns[j]):
            seen = ~table.missing(j, rows)
            row[seen] = plain(replace(x, values=x.values[rows][seen]))
    return values


def _kind(column: Column) -> Kind:
    """The names of months are read as their numbers."""
    x = column
    return x.kind if x.is_number else "number"


def _typed(values: Floats, kind: str) -> Array:
    return values.astype(_DTYPES[kind]) if kind in _DTYPES else values
