"""Reading the columns that `given`, `cluster` and `time` name, and the rows that lack one."""

from __future__ import annotations

from collections.abc import Hashable, Iterable, Sequence
from typing import NamedTuple

import numpy as np

from pdmcar._column import Column, RawColumn
from pdmcar._errors import NotTestableError
from pdmcar._given.skips import ruled_rows, with_not_asked
from pdmcar._notes import Note, NoteKind, kind_of
from pdmcar._table.raw import RawTable
from pdmcar._table.source import MemorySource
from pdmcar._table.table import Table, reject_infinity
from pdmcar._types import Bools, n_true
from pdmcar._wording import columns, count

ROWS_LEFT_OUT = NoteKind(
    "rows-left-out", "info", "A few rows lack a column named in `given`, `cluster` or `time`."
)
MANY_ROWS_LEFT_OUT = NoteKind(
    "many-rows-left-out",
    "info",
    "At least 5% of the rows lack a column named in `given`, `cluster` or `time`.",
    weakens_pass=True,
)
NOT_ASKED = NoteKind(
    "not-asked", "info", "A given column is missing by a rule of the others, and its rows stay."
)


class Roles(NamedTuple):
    """The named columns, read. No value of theirs is unknown in the rows of `source`."""

    source: MemorySource
    tables: dict[str, Table]  # by role
    given: list[Column]  # with "not asked" where a rule explains a missing value
    lost_rows: bool = False


def read_roles(source: MemorySource, *, max_given: int = 50) -> Roles:
    """Read the named columns. Rows that lack one are left out, unless a rule explains that.

    The cost of the adjustment grows with the square of the given columns, and takes seconds at
    `max_given`.
    """
    if (n_given := len(source.header.roles.get("given", ()))) > max_given:
        raise NotTestableError(
            f"given= takes at most {max_given} columns, not {n_given:,}. Give those that the "
            f"summary of a test without given= names."
        )
    n_rows, incomplete = source.header.n_rows, list[Hashable]()
    # Fewer rows may no longer show a rule, so the columns are read until no value is unknown.
    while True:
        raw = source.header
        tables = {role: _read(role, named, source) for role, named in raw.roles.items()}
        unknown = [entry for role, table in tables.items() for entry in _unknown(role, table)]
        if not unknown:
            break
        incomplete += [label for label, _ in unknown if label not in incomplete]
        lacking = np.any([rows for _, rows in unknown], axis=0)
        if lacking.all():
            raise NotTestableError(f"Every row lacks a value in {columns(incomplete)}.")
        source = source.with_rows(raw.take(np.flatnonzero(~lacking)))
    if incomplete:
        source.add_notes([note_of_lost_rows(incomplete, n_rows - raw.n_rows, n_rows)])
    given = _given(tables["given"], source) if "given" in tables else []
    return Roles(source, tables, given, lost_rows=bool(incomplete))


def note_of_lost_rows(labels: Iterable[Hashable], lost: int, n_rows: int) -> Note:
    """The note on the rows that lack one of these named columns."""
    labels = list(dict.fromkeys(labels))
    text = f"Left out for a missing value in {columns(labels)}: {count(lost, 'row')} of {n_rows:,}."
    if lost < 0.05 * n_rows:
        return ROWS_LEFT_OUT(text, labels)
    return MANY_ROWS_LEFT_OUT(f"{text} The test says nothing about those rows.", labels)


def _read(role: str, named: Sequence[RawColumn], source: MemorySource) -> Table:
    """A given label may have any number of levels. Of the other roles, only codes are needed."""
    levels = max(source.header.n_rows, source.max_levels) if role == "given" else source.max_levels
    read = MemorySource(RawTable(named, source.header.timeline), levels)
    read.original = source.original
    reject_infinity(read.table)
    source.add_notes(
        [note for note in read.drafts if role == "given" or not kind_of(note).about_values]
    )
    return read.table


def _unknown(role: str, table: Table) -> list[tuple[Hashable, Bools]]:
    """Each column that has unknown values, and the rows in which it has them."""
    holes = list(table.holes())
    if role == "given" and all(column.has_values for column in table.columns):
        ruled = ruled_rows(table.columns, holes)
        holes = [lacking & ~by_rule for lacking, by_rule in zip(holes, ruled, strict=True)]
    return [(c.label, rows) for c, rows in zip(table.columns, holes, strict=True) if rows.any()]


def _given(table: Table, source: MemorySource) -> list[Column]:
    """The columns to adjust for. All their missing values follow a rule by now."""
    _require_usable(table)
    given = []
    for column, holes in zip(table.columns, table.holes(), strict=True):
        given += with_not_asked(column, holes)
        if holes.any():
            text = (
                f"In {count(n_true(holes), 'row')}, {columns([column.label])} is missing by a rule "
                f'of the other given columns. They were kept, with "not asked" as its value.'
            )
            source.add_notes([NOT_ASKED(text, [column.label])])
    return given


def _require_usable(given: Table, *, max_levels_per_row: float = 0.75) -> None:
    """Refuse columns whose values cannot be read, and labels that would use up the rows.

    Each level costs one row's evidence. Groups of two take a level for every second row, and
    `max_levels_per_row` leaves room for other labels beside them.
    """
    if unread := [column.label for column in given.columns if not column.has_values]:
        raise NotTestableError(
            f"given= takes numbers, dates and labels with two rows or more to a level on average, "
            f"and the values of {columns(unread)} are none of these. For rows that belong "
            f"together, pass cluster=."
        )
    labels = [column for column in given.columns if column.is_label]
    levels = sum(len(column.levels) for column in labels)
    if levels - len(labels) > max_levels_per_row * given.n_rows:
        raise NotTestableError(
            f"given= takes at most {max_levels_per_row:g} levels for each row, and there are "
            f"{levels:,} in {columns([column.label for column in labels])} for "
            f"{count(given.n_rows, 'row')}, which would leave next to nothing to test. Give fewer "
            f"labels, or merge their rare levels. For rows that belong together, pass cluster=."
        )
