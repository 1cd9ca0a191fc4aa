"""Reading the columns that `given`, `cluster` and `time` name, and the rows that lack one."""

from __future__ import annotations

from collections.abc import Hashable, Mapping, Sequence
from typing import NamedTuple

import numpy as np

from pdmcar._column import Column, RawColumn
from pdmcar._design.given_rules import ruled_rows, with_not_asked
from pdmcar._errors import NotTestableError
from pdmcar._notes import kind_of
from pdmcar._reading.notes import Note
from pdmcar._table.raw import RawTable
from pdmcar._table.source import MemorySource
from pdmcar._table.table import Table, reject_infinity
from pdmcar._types import Bools
from pdmcar._wording import columns, count

# The regression's cost grows with the square of the columns, and takes seconds at this many.
MOST_GIVEN_COLUMNS = 50
# Groups of two rows take a level for every second row. This leaves room for other labels.
MOST_LEVELS_PER_ROW = 0.75


def _read(role: str, named: Sequence[RawColumn], source: MemorySource) -> Table:
    levels = max(source.header.n_rows, source.max_levels) if role == "given" else source.max_levels
    read = MemorySource(RawTable(named, source.header.timeline), levels)
    read.original = source.original
    reject_infinity(read.table)
    source.add_notes(
        [note for note in read.notes if role == "given" or not kind_of(note).about_values]
    )
    return read.table


def _given(column: Column) -> Column:
    if not column.features:
        raise NotTestableError(
            f"given= takes numbers, dates and labels with two rows or more to a level on average, "
            f"and the values of {columns([column.label])} are none of these. For rows that belong "
            f"together, pass cluster=."
        )
    return column


class Roles(NamedTuple):
    """The named columns, read. No value of theirs is unknown in the rows of `source`."""

    source: MemorySource
    tables: dict[str, Table]  # by role
    given: list[Column]
    lost_rows: bool = False


def read_roles(source: MemorySource) -> Roles:
    """Rows that lack a named column are left out, unless a rule says that it was not asked."""
    if (named := len(source.header.roles.get("given", ()))) > MOST_GIVEN_COLUMNS:
        raise NotTestableError(
            f"given= takes at most {MOST_GIVEN_COLUMNS} columns, not {named:,}. Give those that "
            f"the summary of a test without given= names."
        )
    n_rows, incomplete = source.header.n_rows, dict[Hashable, str]()
    while True:
        raw = source.header
        tables = {role: _read(role, named, source) for role, named in raw.roles.items()}
        unknown = [entry for role, table in tables.items() for entry in _unknown(role, table)]
        if not unknown:
            break
        incomplete |= {label: role for label, role, _ in unknown}
        lacking = np.any([rows for _, _, rows in unknown], axis=0)
        if lacking.all():
            raise NotTestableError(f"Every row lacks a value in {columns(list(incomplete))}.")
        source = source.with_rows(raw.take(np.flatnonzero(~lacking)))
    if incomplete:
        source.add_notes([note_of_lost_rows(incomplete, n_rows - raw.n_rows, n_rows)])
    given = _all_given(tables["given"], source) if "given" in tables else []
    return Roles(source, tables, given, bool(incomplete))


def _unknown(role: str, table: Table) -> list[tuple[Hashable, str, Bools]]:
    """Each column that has unknown values, its role, and the rows in which it has them."""
    holes = list(table.holes())
    if role == "given" and all(column.features for column in table.columns):
        ruled = ruled_rows(table.columns, holes)
        holes = [lacking & ~by_rule for lacking, by_rule in zip(holes, ruled, strict=True)]
    return [
        (c.label, role, rows) for c, rows in zip(table.columns, holes, strict=True) if rows.any()
    ]


def note_of_lost_rows(roles: Mapping[Hashable, str], lost: int, n_rows: int) -> Note:
    text = f"Left out for a missing value in {columns(list(roles))}: {count(lost, 'row')}"
    if "given" not in roles.values():
        return Note(f"{text}.")
    text += f" of {n_rows:,}. The test says nothing about {'it' if lost == 1 else 'them'}."
    return Note(text, kind="lost rows", caution=True)


def _all_given(table: Table, source: MemorySource) -> list[Column]:
    read = [_given(column) for column in table.columns]
    _check_levels(read, table.n_rows)
    given = []
    for column, x, holes in zip(table.columns, read, table.holes(), strict=True):
        given += with_not_asked(x, holes)
        if holes.any():
            text = (
                f"In {count(holes.sum(), 'row')}, {columns([column.label])} is missing by a rule "
                f'of the other given columns. They were kept, with "not asked" as its value.'
            )
            source.add_notes([Note(text)])
    return given


def _check_levels(given: Sequence[Column], n_rows: int) -> None:
    """Each level of a label uses up one row's evidence."""
    labels = [x for x in given if x.is_label]
    levels = sum(len(x.levels) for x in labels)
    if levels - len(labels) > MOST_LEVELS_PER_ROW * n_rows:
        raise NotTestableError(
            f"given= takes at most {MOST_LEVELS_PER_ROW:g} levels for each row, and there are "
            f"{levels:,} in {columns([x.name for x in labels])} for {count(n_rows, 'row')}, which "
            f"would leave next to nothing to test. Give fewer labels, or merge their rare levels. "
            f"For rows that belong together, pass cluster=."
        )
