"""A table as the user gave it, before rows were left out or columns were set apart."""

from __future__ import annotations

from collections.abc import Hashable, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any

from pdmcar._column import RawColumn
from pdmcar._reading.native import is_native
from pdmcar._reading.notes import Suspects
from pdmcar._table.part import Part, Survey, make_plans
from pdmcar._table.raw import RawTable
from pdmcar._table.table import Table

_FEW_COLUMNS = 8  # so many fit on two lines when they are declared one by one


@dataclass
class Original:
    """All that `missing_values` reaches. Of partitions it has the columns, but no rows."""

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

    def missing_values(self, suspects: Suspects) -> Suspects | list[Any]:
        """The argument that declares the suspects, and what is declared already.

        It goes by column, since one column's code may be another's age. Only many columns get one
        list, and only if that would mark the very same cells.
        """
        has_rows = self.raw.n_rows > 0
        by_column: Suspects = {}
        for j, column in enumerate(self.columns):
            declared = self.held(j, column.declared) if has_rows else column.declared
            if values := _distinct([*declared, *suspects.get(column.label, ())]):
                by_column[column.label] = values
        by_column |= {label: values for label, values in suspects.items() if label not in by_column}
        if len(by_column) <= _FEW_COLUMNS:
            return by_column
        for_all = _distinct([value for values in by_column.values() for value in values])
        for j, column in enumerate(self.columns):
            others = [value for value in for_all if value not in by_column.get(column.label, ())]
            if others and (not has_rows or self.held(j, others)):
                return by_column
        return for_all


def _distinct(values: Sequence[Hashable]) -> list[Any]:
    return list(dict.fromkeys(values))
