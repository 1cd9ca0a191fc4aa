"""What the values tell of the missing ones: likely codes, and declared ones that match nothing."""

from __future__ import annotations

from collections.abc import Hashable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from pdmcar._column import RawColumn
from pdmcar._notes import Note, NoteKind
from pdmcar._read.codes import Frequencies, likely_codes
from pdmcar._read.declared import as_number
from pdmcar._read.dtypes import is_native
from pdmcar._read.notes import Suspects, suspected
from pdmcar._read.sheet import ends_in_totals
from pdmcar._table.part import Part, Survey, make_plans
from pdmcar._table.raw import RawTable
from pdmcar._table.table import ALL, Table
from pdmcar._wording import columns, words

UNMATCHED_VALUES = NoteKind(
    "unmatched-values", "info", "A value that `missing_values` declares is in no cell."
)
TOTALS_ROW = NoteKind(
    "totals-row",
    "caution",
    "The last row holds the sums of the others, and was tested with them.",
    about_values=True,
)


@dataclass
class Original:
    """A table as the user gave it, which is all that `missing_values` reaches.

    Of partitions it has the columns, but no rows.
    """

    raw: RawTable
    max_levels: int
    _held: dict[tuple[int, str], list[Any]] = field(default_factory=dict)
    _survey: Survey | None = None

    def with_roles_of(self, raw: RawTable) -> Original:
        if self.raw.roles or not raw.roles:
            return self
        return Original(replace(self.raw, roles=raw.roles), self.max_levels)

    @cached_property
    def columns(self) -> list[RawColumn]:
        """Those that are tested or have a role, such as an index level that is `given`."""
        labels = {column.label for column in self.raw.columns}
        named = {c.label: c for columns in self.raw.roles.values() for c in columns}
        return [*self.raw.columns, *(c for label, c in named.items() if label not in labels)]

    def read(self, columns: Sequence[RawColumn]) -> Table:
        part = Part(RawTable(columns, self.raw.timeline))
        text = [j for j, column in enumerate(columns) if not is_native(column.array)]
        labels = [column.label for column in columns]
        survey = part.survey(text, self.max_levels)
        return part.encode(make_plans(labels, survey, self.max_levels, self.survey))

    def survey(self) -> Survey:
        """Of all columns of text, be they tested or not."""
        if self._survey is None:
            text = [c for c in (*self.raw.columns, *self.raw.others) if not is_native(c.array)]
            part = Part(RawTable(text, self.raw.timeline))
            self._survey = part.survey(range(len(text)), self.max_levels)
        return self._survey

    def held(self, j: int, values: Sequence[Any]) -> list[Any]:
        """Those of the values that column j holds."""
        key = (j, repr(values))
        if key not in self._held:
            column = self.columns[j]._replace(declared=values)
            matched = self.read([column]).columns[0].matched if values else ()
            self._held[key] = [value for k, value in enumerate(values) if k in matched]
        return self._held[key]

    def missing_values(self, suspects: Suspects, *, few: int = 8) -> Suspects | list[Any]:
        """The argument that declares the suspects, and what is declared already.

        It goes by column, since one column's code may be another's age. Only more than a `few`
        columns get one list, and only if that would mark the very same cells.
        """
        has_rows = self.raw.n_rows > 0
        by_column: Suspects = {}
        for j, column in enumerate(self.columns):
            declared = self.held(j, column.declared) if has_rows else column.declared
            if values := list(dict.fromkeys([*declared, *suspects.get(column.label, ())])):
                by_column[column.label] = values
        by_column |= {label: values for label, values in suspects.items() if label not in by_column}
        if len(by_column) <= few:
            return by_column
        for_all = list(dict.fromkeys(value for values in by_column.values() for value in values))
        for j, column in enumerate(self.columns):
            others = [value for value in for_all if value not in by_column.get(column.label, ())]
            if others and (not has_rows or self.held(j, others)):
                return by_column
        return for_all


class Inspection(NamedTuple):
    """A look at the values of some rows. Those of partitions merge."""

    frequencies: dict[int, Frequencies]  # by column
    matched: frozenset[tuple[int, int]]  # a column, and a place in its declared values
    ends_in_sums: bool = False

    @classmethod
    def of(cls, table: Table, *, n_sampled: int = 10_000) -> Inspection:
        step = table.n_rows // n_sampled | 1
        found = _frequencies(table, slice(None, None, step))
        if step > 1 and likely_codes(found):
            # A table that has codes may have rare ones too, and the advice is to name them all.
            found = _frequencies(table, ALL)
        matched = ((j, k) for j, column in enumerate(table.columns) for k in column.matched)
        return cls(found, frozenset(matched), _ends_in_sums(table, found))

    def merge(self, other: Inspection) -> Inspection:
        a, b = self.frequencies, other.frequencies
        both = {j: a[j].merge(b[j]) for j in a if j in b}
        return Inspection(a | b | both, self.matched | other.matched)

    def notes(self, header: Sequence[RawColumn], original: Original) -> list[Note]:
        """`header` has the columns that were inspected, and `original` those set apart too."""
        # A cluster's id may be any number, so only the other roles are searched for codes.
        roles = (original.raw.roles.get(role, ()) for role in ("given", "time"))
        named = [column for role in roles for column in role if column.array.dtype.kind in "iuf"]
        apart = Inspection.of(original.read(named)).frequencies if named else {}
        found = self.frequencies | {len(header) + j: x for j, x in apart.items()}
        labels = [column.label for column in (*header, *named)]
        notes = [suspected(labels[j], codes) for j, codes in likely_codes(found).items()]
        if self.ends_in_sums:
            text = (
                "The last row holds the sums of the others, and was tested with them. If it is a "
                "row of totals, leave it out, as with df.iloc[:-1]."
            )
            notes.append(TOTALS_ROW(text))
        return notes + self._unmatched(header, original)

    def _unmatched(self, header: Sequence[RawColumn], original: Original) -> list[Note]:
        found = {(header[j].label, header[j].declared[k]) for j, k in self.matched}
        unmatched: list[tuple[Hashable, Any]] = []
        for j, (label, _, declared) in enumerate(original.columns):
            values = [value for value in declared if (label, value) not in found]
            # The inspection saw neither the columns that have a role nor the rows that lack one.
            held = original.held(j, values) if values and original.raw.roles else []
            found.update((label, value) for value in held)
            unmatched += [(label, value) for value in values if value not in held]
        if not unmatched:
            return []
        labels = []
        if len({repr(column.declared) for column in original.columns}) == 1:  # one list for all
            anywhere = {value for _, value in found}
            names = [repr(value) for _, value in unmatched if value not in anywhere]
        else:
            labels = list(dict.fromkeys(label for label, _ in unmatched))
            names = [f"{value!r} in {columns([label])}" for label, value in unmatched]
        listed = words(list(dict.fromkeys(names)), most=10)
        text = f"Of missing_values, these matched nothing: {listed}."
        return [UNMATCHED_VALUES(text, labels)] if names else []


def _frequencies(table: Table, rows: slice) -> dict[int, Frequencies]:
    """Of the columns of plain numbers, and of the labels that are numbers."""
    found = {}
    for j, x in enumerate(table.columns):
        if x.is_label:
            numbers = np.array([as_number(level) for level in x.levels], dtype=float)
            if np.count_nonzero(~np.isnan(numbers)) > 2:
                codes = x.codes[rows]
                values = numbers[codes[(codes >= 0) & (codes < len(numbers))]]
                found[j] = Frequencies.of(values[~np.isnan(values)])
        elif x.is_number and x.kind == "number" and not x.origin:
            values = x.values[rows]
            found[j] = Frequencies.of(
                values if x.holes is None else values[~table.missing(j, rows)]
            )
    return found


def _ends_in_sums(table: Table, found: Mapping[int, Frequencies]) -> bool:
    """Whether the last row is one of totals that no word names, which only the sums show."""
    numbers = {j: table.columns[j].values for j, x in found.items() if len(x.values)}
    numbers = {j: x for j, x in numbers.items() if table.columns[j].is_number}
    # Few tables get past this, so few have their columns summed.
    highest = (x for j, x in numbers.items() if x[-1] >= found[j].values[-1])
    with np.errstate(all="ignore"):  # the values may be infinite
        if sum(0 < np.nansum(x[-50:-1], dtype=float) <= 1.01 * float(x[-1]) for x in highest) < 2:
            return False
    plain = (np.where(table.missing(j), np.nan, x) for j, x in numbers.items())
    return ends_in_totals(plain, least=2)
