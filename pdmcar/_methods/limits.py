"""How wide a table a method takes. Width is checked before anything large is allocated."""

from typing import NamedTuple

import numpy as np

from pdmcar._errors import NotTestableError
from pdmcar._moments.patterns import Patterns
from pdmcar._moments.sample import Sample
from pdmcar._table.table import Table

MOST_COLUMNS = 2500
LEAST_ROWS = 3
_FEWER = "Test fewer columns at a time, with columns= or exclude="


def check_columns(n_columns: int) -> None:
    if n_columns > MOST_COLUMNS:
        raise NotTestableError(
            f"The table has {n_columns:,} columns, and the limit is {MOST_COLUMNS:,}. {_FEWER}."
        )


class Limit(NamedTuple):
    incomplete: int
    variables: int
    pairs: int
    wider: str | None = None  # a method that takes more

    def check_table(self, table: Table, method: str) -> None:
        """What can be told of the width before the moments are summed."""
        m = len(table.columns)
        check_columns(m)
        # Some of these variables may prove constant, and those do not count.
        self._check(method, "variables", len(table.owners), max(self.variables, MOST_COLUMNS))
        if m > self.incomplete:
            holes = Patterns.of_table(table).holes(m)
            holes = holes[~holes.all(axis=1)]
            incomplete = int(np.sum(holes.any(axis=0) & ~holes.all(axis=0)))
            self._check(method, "incomplete columns", incomplete, self.incomplete)

    def check_sample(self, sample: Sample, method: str) -> None:
        d = len(sample.variables)
        self._check(method, "incomplete columns", sample.q, self.incomplete)
        self._check(method, "variables", d, self.variables)
        pairs = "pairs of a variable and an incomplete column"
        self._check(method, pairs, d * sample.q, self.pairs)

    def _check(self, method: str, what: str, found: int, limit: int) -> None:
        if found <= limit:
            return
        remedy = _FEWER
        if what != "incomplete columns":
            remedy += ", or lower max_levels, since each level of a label column is a variable"
        if self.wider:
            remedy += f", or try method={self.wider!r}, which takes more"
        raise NotTestableError(
            f"The table has {found:,} {what}, and method {method!r} takes at most {limit:,}. "
            f"{remedy}."
        )
