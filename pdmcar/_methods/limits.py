"""How wide and how narrow a table may be. Width is checked before anything large is allocated."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from pdmcar._errors import NotTestableError
from pdmcar._methods.moments import Patterns
from pdmcar._methods.sample import Sample
from pdmcar._table.table import Table

MOST_COLUMNS = 2500
LEAST_ROWS = 3
_FEWER = "Test fewer columns at a time, with columns= or exclude="


def check_columns(n_columns: int) -> None:
    """Refuse a table that is too wide for any method, before it is read."""
    if n_columns > MOST_COLUMNS:
        raise NotTestableError(
            f"The table has {n_columns:,} columns, and the limit is {MOST_COLUMNS:,}. {_FEWER}."
        )


class Limit(NamedTuple):
    """The widest table that a method takes, since its time and memory grow with the width."""

    incomplete: int
    variables: int
    pairs: int
    wider: str | None = None  # a method that takes more

    def check_table(self, table: Table, method: str) -> None:
        """Refuse what is too wide already before the moments are summed."""
        if len(table.columns) > self.incomplete:
            holes = Patterns.of_table(table).holes(len(table.columns))
            holes = holes[~holes.all(axis=1)]
            incomplete = np.flatnonzero(holes.any(axis=0) & ~holes.all(axis=0))
            what = "incomplete columns"
            if any(table.columns[j].auxiliary for j in incomplete.tolist()):
                what += ", with their values at the previous visit"
            self._check(len(incomplete), what, self.incomplete, method)
        # Some of these variables may prove constant, and those do not count.
        if (d := len(table.owners)) > MOST_COLUMNS:
            self._check(d, "variables", self.variables, method, labels=bool(table.is_dummy.any()))

    def check_sample(self, sample: Sample, method: str) -> None:
        """Refuse too many incomplete columns, variables or pairs."""
        d, pairs = len(sample.variables), "pairs of a variable and an incomplete column"
        has_labels = len(np.unique(sample.moments.owners[sample.variables])) < d
        self._check(sample.q, "incomplete columns", self.incomplete, method)
        self._check(d, "variables", self.variables, method, labels=has_labels)
        self._check(d * sample.q, pairs, self.pairs, method, labels=has_labels)

    def _check(self, n: int, what: str, limit: int, method: str, *, labels: bool = False) -> None:
        if n <= limit:
            return
        remedy = _FEWER
        if labels:
            remedy += ", or lower max_levels, since each level of a column of labels is a variable"
        if self.wider:
            remedy += f", or try method={self.wider!r}, which takes more"
        raise NotTestableError(
            f"The table has {n:,} {what}, and method {method!r} takes at most {limit:,}. {remedy}."
        )
