"""Reading the columns that `given`, `cluster` and `time` name, and the rows that lack one."""

from __future__ import annotations

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from pdmcar._errors import NotTestableError
from pdmcar._reading.columns import Column, Labels, Numbers, RawColumn
from pdmcar._reading.notes import Note
from pdmcar._table.raw import RawTable
from pdmcar._table.source import MemorySource
from pdmcar._table.table import Table, reject_infinity
from pdmcar._wording import columns, count

_MOST_GIVEN_LEVELS = 1_000_000


def _read(role: str, named: Sequence[RawColumn], source: MemorySource) -> Table:
    levels = _MOST_GIVEN_LEVELS if role == "given" else source.max_levels
    read = MemorySource(RawTable(named, source.header.timeline), levels)
    reject_infinity(read.table)
    source.add_notes([note for note in read.notes if role == "given" or not note.about_values])
    return read.table


def _given(column: Column) -> Numbers | Labels:
    if not column.features:
        raise NotTestableError(
            f"given= takes numbers, dates and labels that repeat, and the values of "
            f"{columns([column.label])} are none of these. For rows that belong together, pass "
            f"cluster=."
        )
    return column.features[0]


class Roles(NamedTuple):
    """The named columns, read. None of them lacks a value in the rows of `source`."""

    source: MemorySource
    tables: dict[str, Table]  # by role
    given: list[Numbers | Labels]
    lost_rows: bool = False


def read_roles(source: MemorySource) -> Roles:
    raw = source.header
    tables = {role: _read(role, named, source) for role, named in raw.roles.items()}
    lacking = np.any([table.holes().any(axis=0) for table in tables.values()], axis=0)
    if lacking.any():
        names = [
            c.label for t in tables.values() for j, c in enumerate(t.columns) if t.missing(j).any()
        ]
        if lacking.all():
            raise NotTestableError(f"Every row lacks a value in {columns(names)}.")
        text = f"Left out for a missing value in {columns(names)}: {count(lacking.sum(), 'row')}."
        source.add_notes([Note(text)])
        rest = source.with_rows(raw.take(np.flatnonzero(~lacking)))
        return read_roles(rest)._replace(lost_rows=True)
    given = [_given(column) for column in tables["given"].columns] if "given" in tables else []
    return Roles(source, tables, given)
