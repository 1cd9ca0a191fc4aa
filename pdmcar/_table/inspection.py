"""What a look at a table's values tells of the missing ones."""

from __future__ import annotations

from collections.abc import Hashable, Sequence
from typing import NamedTuple

from pdmcar._reading.codes import likely_codes
from pdmcar._reading.columns import Numbers, RawColumn
from pdmcar._reading.notes import Note
from pdmcar._table.table import Table
from pdmcar._wording import columns, listing

_PROBE = 10_000


class Inspection(NamedTuple):
    """What a look at the values tells of the missing ones. Those of partitions merge."""

    codes: dict[int, list[float]]  # by column
    matched: frozenset[tuple[int, int]]  # a column, and a place in its declared values

    @classmethod
    def of(cls, table: Table) -> Inspection:
        codes, some = {}, slice(None, None, table.n_rows // _PROBE | 1)
        for j, column in enumerate(table.columns):
            x = column.features[0] if column.features else None
            is_plain = isinstance(x, Numbers) and x.kind == "number" and not x.origin
            if is_plain and (found := likely_codes(x.values[some][~table.missing(j, some)])):  # type: ignore[union-attr]
                codes[j] = found
        matched = ((j, k) for j, column in enumerate(table.columns) for k in column.matched)
        return cls(codes, frozenset(matched))

    def merge(self, other: Inspection) -> Inspection:
        either = sorted({*self.codes, *other.codes})
        codes = {j: sorted({*self.codes.get(j, ()), *other.codes.get(j, ())}) for j in either}
        return Inspection(codes, self.matched | other.matched)

    def notes(self, header: Sequence[RawColumn]) -> list[Note]:
        return self._of_codes([column.label for column in header]) + self._of_unmatched(header)

    def _of_codes(self, labels: Sequence[Hashable]) -> list[Note]:
        if not self.codes:
            return []
        paste = {labels[j]: codes for j, codes in self.codes.items()}
        values = sorted({code for codes in paste.values() for code in codes})
        text = (
            f"In {columns(list(paste), 8)}, {listing(values)} may be a code for a missing value: "
            f"it lies far outside the other values. It was read as a number. If it means "
            f"missing, pass missing_values={paste if len(paste) <= 8 else values!r}."
        )
        return [Note(text, warn=True, kind="code")]

    def _of_unmatched(self, header: Sequence[RawColumn]) -> list[Note]:
        declared = [(j, k) for j, column in enumerate(header) for k in range(len(column.declared))]
        if not declared:
            return []
        for_all = len({repr(column.declared) for column in header}) == 1
        anywhere = {k for _, k in self.matched}
        unmatched = [
            repr(header[j].declared[k]) + ("" if for_all else f" in {columns([header[j].label])}")
            for j, k in declared
            if (k not in anywhere if for_all else (j, k) not in self.matched)
        ]
        text = f"Of missing_values, these matched nothing: {', '.join(dict.fromkeys(unmatched))}."
        return [Note(text)] if unmatched else []
