"""How wide and how narrow a table may be. Width is checked before anything large is allocated."""

from __future__ import annotations

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from pdmcar._column import RawColumn
from pdmcar._errors import NotTestableError
from pdmcar._methods.moments import Patterns
from pdmcar._methods.sample import Sample
from pdmcar._read.declared import as_number
from pdmcar._read.dtypes import is_native
from pdmcar._table.raw import RawTable
from pdmcar._table.table import Table
from pdmcar._wording import columns, count

MOST_COLUMNS = 2500
LEAST_ROWS = 3
_FEWER = "Test fewer columns at a time, with columns= or exclude="


def check_columns(n_columns: int) -> None:
    """Refuse a table that is too wide for any method, before it is read."""
    if n_columns > MOST_COLUMNS:
        raise NotTestableError(
            f"The table has {n_columns:,} columns, and the limit is {MOST_COLUMNS:,}. {_FEWER}."
        )


def why_too_few_columns(n_filled: int, given: RawTable) -> str:
    """The refusal of a table of which fewer than two columns with values are left to test."""
    reason = "A test needs two columns with values"
    apart = [
        f"{role}= sets apart {columns([column.label for column in named], 3)}"
        for role, named in given.roles.items()
    ]
    named = {column.label for role in given.roles.values() for column in role}
    others = [column for column in given.others if column.label not in named]
    if others and given.index is not None:  # a Dataset's others are its coordinates
        apart.append(f"columns= or exclude= leaves out {count(len(others), 'column')}")
    if apart:
        return f"{reason}, and has {n_filled} left: {', and '.join(apart)}."
    return f"{reason}, and the data have {n_filled}.{_of_separator(given.columns)}"


def _of_separator(found: Sequence[RawColumn]) -> str:
    """A file that was split at the wrong character gives one column of text."""
    if len(found) != 1 or is_native(found[0].array):
        return ""
    label = str(found[0].label)
    separator = max("\t;|,", key=label.count)
    if separator in label:
        return f" Its name holds {separator!r}: read the file with sep={separator!r}."
    cells = [cell for cell in found[0].array[:20] if isinstance(cell, str)]
    for separator in "\t;|,":
        if 2 * sum(separator in cell for cell in cells) > len(cells):
            return (
                f" Its cells hold {separator!r}: if they are the lines of a file, read it with "
                f"sep={separator!r}, and skip any title above its header."
            )
    fields = [cell.split() for cell in cells]
    if 2 * sum(any(as_number(x) is not None for x in row[1:]) for row in fields) > len(cells):
        return r" If its cells are lines of fields between spaces, read the file with sep=r'\s+'."
    return " If it is from a workbook, the data may be on another sheet."


class Limit(NamedTuple):
    """The widest table that a method takes, since its time and memory grow with the width."""

    incomplete: int
    variables: int
    pairs: int
    wider: str | None = None  # a method that takes more

    def check_table(self, table: Table, method: str) -> None:
        """What can be told of the width before the moments are summed."""
        m = len(table.columns)
        own = np.array([not column.auxiliary for column in table.columns], dtype=bool)
        if m > self.incomplete:
            holes = Patterns.of_table(table).holes(m)
            holes = holes[~holes.all(axis=1)]
            incomplete = np.asarray(holes.any(axis=0) & ~holes.all(axis=0))
            self._check_incomplete(method, int(incomplete[own].sum()), int(incomplete.sum()))
        # Some of these variables may prove constant, and those do not count.
        if len(table.owners) > max(self.variables, MOST_COLUMNS):
            self._check_variables(method, len(table.owners), has_levels=bool(table.is_dummy.any()))

    def check_sample(self, sample: Sample, method: str) -> None:
        """Refuse too many incomplete columns, variables or pairs."""
        d = len(sample.variables)
        has_levels = len(np.unique(sample.moments.owners[sample.variables])) < d
        self._check_incomplete(method, sample.q, sample.q)
        self._check_variables(method, d, has_levels=has_levels)
        if d * sample.q > self.pairs:
            found = f"The table has {d * sample.q:,} pairs of a variable and an incomplete column"
            raise self._refusal(found, method, self.pairs, has_levels=has_levels)

    def _check_incomplete(self, method: str, n_own: int, n_all: int) -> None:
        if n_all > self.incomplete:
            found = f"The table has {n_own:,} incomplete columns"
            if n_own <= self.incomplete:
                found += f", which make {n_all:,} with their values at the previous visit"
            raise self._refusal(found, method, self.incomplete, has_levels=False)

    def _check_variables(self, method: str, d: int, *, has_levels: bool) -> None:
        if d > self.variables:
            found = f"The test would make {d:,} variables of the table's columns"
            raise self._refusal(found, method, self.variables, has_levels=has_levels)

    def _refusal(
        self, found: str, method: str, limit: int, *, has_levels: bool
    ) -> NotTestableError:
        remedies = [_FEWER]
        if has_levels:
            remedies.append(
                "lower max_levels, since each level of a column of labels is a variable"
            )
        if self.wider:
            remedies.append(f"try method={self.wider!r}, which takes more")
        return NotTestableError(
            f"{found}, and method {method!r} takes at most {limit:,}. {', or '.join(remedies)}."
        )
