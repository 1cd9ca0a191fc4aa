"""All the rows of a table in memory, as the calls that name columns need them."""

from __future__ import annotations

from collections.abc import Callable, Hashable, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from pdmcar._arguments import Selection, selection
from pdmcar._column import RawColumn
from pdmcar._options import Testing
from pdmcar._table.raw import positions
from pdmcar._table.source import MemorySource
from pdmcar._types import Floats, Ints


@dataclass(frozen=True)
class Rows:
    """The rows that are data. Titles, footnotes and repeated headers are left out."""

    source: MemorySource
    labels: Sequence[Hashable]  # all that an option may name, be it tested or not
    columns_at: Callable[[int], Sequence[RawColumn]]  # what one of those labels stands for
    # From a value for each row, and a name, to the library's own vector, with 0 in stray rows.
    per_row: Callable[[Floats, str], Any]

    def named(self, labels: Selection, argument: str) -> list[RawColumn]:
        """The columns that an argument names."""
        labels = selection(argument, labels)
        if labels in (None, [], ()):
            return []
        places = positions(self.labels, labels, argument)
        return [column for j in places for column in self.columns_at(j)]

    def with_roles(self, testing: Testing) -> MemorySource:
        """The source, with the columns that `given`, `cluster` and `time` name set apart."""
        roles = {role: self.named(labels, role) for role, labels in testing.roles.items()}
        rest = self.source.header.without([c.label for named in roles.values() for c in named])
        return self.source.with_rows(replace(rest, roles=roles))


def with_zeros(values: Floats, kept: Ints | None, n_rows: int) -> Floats:
    """The values of the `kept` rows, among zeros for the others."""
    if kept is None:
        return values
    padded = np.zeros(n_rows)
    padded[kept] = values
    return padded
