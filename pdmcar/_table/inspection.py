"""What a look at a table's values tells of the missing ones."""

from __future__ import annotations

from collections.abc import Hashable, Mapping, Sequence
from typing import NamedTuple

import numpy as np

from pdmcar._column import RawColumn
from pdmcar._reading.codes import Tally, likely_codes
from pdmcar._reading.declared import as_number
from pdmcar._reading.notes import Note
from pdmcar._reading.totals import ends_in_totals
from pdmcar._table.original import Original
from pdmcar._table.raw import RawTable
from pdmcar._table.table import ALL, Table
from pdmcar._table.timeline import Timeline
from pdmcar._wording import columns, listing, words

_PROBE = 10_000  # rows of a tall table in which codes are first looked for
_SUMS = Note(
    "The last row holds the sums of the others, and was tested with them. If it is a row of "
    "totals, leave it out, as with df.iloc[:-1].",
    warn=True,
    about_values=True,
)


class Inspection(NamedTuple):
    """What a look at the values tells of the missing ones. Those of partitions merge."""

    tallies: dict[int, Tally]  # by column
    matched: frozenset[tuple[int, int]]  # a column, and a place in its declared values
    ends_in_sums: bool = False

    @classmethod
    def of(cls, table: Table) -> Inspection:
        step = table.n_rows // _PROBE | 1
        tallies = _tallies(table, slice(None, None, step))
        if step > 1 and likely_codes(tallies):
            # A table that has codes may have rare ones too, and the advice is to name them all.
            tallies = _tallies(table, ALL)
        matched = ((j, k) for j, column in enumerate(table.columns) for k in column.matched)
        return cls(tallies, frozenset(matched), _ends_in_sums(table, tallies))

    def merge(self, other: Inspection) -> Inspection:
        both = {j: x.merge(other.tallies[j]) for j, x in self.tallies.items() if j in other.tallies}
        return Inspection(self.tallies | other.tallies | both, self.matched | other.matched)

    def notes(self, header: Sequence[RawColumn], original: Original | None = None) -> list[Note]:
        """`header` has the columns that were inspected, and `original` those set apart too."""
        original = original or Original(RawTable(header, Timeline(0)), 1)
        # Any number may be a cluster's id.
        roles = (original.raw.roles.get(role, ()) for role in ("given", "time"))
        named = [column for role in roles for column in role if column.array.dtype.kind in "iuf"]
        apart = Inspection.of(original.read(named)).tallies if named else {}
        tallies = self.tallies | {len(header) + j: tally for j, tally in apart.items()}
        labels = [column.label for column in (*header, *named)]
        notes = _of_codes(tallies, labels) + self._of_unmatched(header, original)
        return notes + [_SUMS] * self.ends_in_sums

    def _of_unmatched(self, header: Sequence[RawColumn], original: Original) -> list[Note]:
        reached = [(j, column) for j, column in enumerate(original.columns) if column.declared]
        found = {(header[j].label, header[j].declared[k]) for j, k in self.matched}
        for_all = len(reached) == len(original.columns) and (
            len({repr(column.declared) for _, column in reached}) == 1
        )
        anywhere, unmatched = {value for _, value in found}, []
        for j, column in reached:
            values = [
                value
                for value in column.declared
                if not (value in anywhere if for_all else (column.label, value) in found)
            ]
            # The inspection saw neither the columns that have a role nor the rows that lack one.
            held = original.held(j, values) if original.raw.roles else []
            anywhere.update(held)
            unmatched += [(column.label, value) for value in values if value not in held]
        names = dict.fromkeys(
            repr(value) if for_all else f"{value!r} in {columns([label])}"
            for label, value in unmatched
            if not (for_all and value in anywhere)
        )
        text = f"Of missing_values, these matched nothing: {words(list(names), most=10)}."
        return [Note(text)] if names else []


def _tallies(table: Table, rows: slice) -> dict[int, Tally]:
    """Of the columns of plain numbers, and of the labels that are numbers."""
    tallies = {}
    for j, column in enumerate(table.columns):
        x = column
        if x.is_label:
            numbers = np.array([as_number(level) for level in x.levels], dtype=float)
            if np.count_nonzero(~np.isnan(numbers)) > 2:
                codes = x.codes[rows]
                values = numbers[codes[(codes >= 0) & (codes < len(numbers))]]
                tallies[j] = Tally.of(values[~np.isnan(values)])
        elif x.is_number and x.kind == "number" and not x.origin:
            tallies[j] = Tally.of(x.values[rows][~table.missing(j, rows)])
    return tallies


def _ends_in_sums(table: Table, tallies: Mapping[int, Tally]) -> bool:
    """Whether the last row is one of totals that no word names, which only the sums show."""
    features = ((j, table.columns[j]) for j in tallies if len(tallies[j].values))
    numbers = {j: x.values for j, x in features if x.is_number}
    # Few tables get past this, so few have their columns summed.
    highest = (x for j, x in numbers.items() if x[-1] >= tallies[j].values[-1])
    if sum(0 < np.nansum(x[-50:-1], dtype=float) <= 1.01 * float(x[-1]) for x in highest) < 2:
        return False
    plain = (np.where(table.missing(j), np.nan, x) for j, x in numbers.items())
    return ends_in_totals(plain, least=2)


def _of_codes(tallies: Mapping[int, Tally], labels: Sequence[Hashable]) -> list[Note]:
    return [
        Note(
            f"Column {labels[j]!r} has {listing(codes)}, which may be a code for a missing value, "
            f"since it stands apart from the other values. It was kept as observed.",
            warn=True,
            kind="code",
            label=labels[j],
            suspects=tuple((labels[j], code) for code in codes),
        )
        for j, codes in likely_codes(tallies).items()
    ]
