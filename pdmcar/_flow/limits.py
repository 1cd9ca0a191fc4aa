"""How wide a table each method takes. Width is checked before anything large is allocated."""

from typing import NamedTuple

import numpy as np

from pdmcar._encoding.table import Table
from pdmcar._errors import NotTestableError
from pdmcar._moments.patterns import Patterns
from pdmcar._statistics.sample import Sample


class Limit(NamedTuple):
    incomplete: int
    variables: int
    pairs: int


LIMITS = {
    "An2": Limit(500, 2500, 500_000),
    "An": Limit(1000, 2500, 1_000_000),
    "An1": Limit(50, 2500, 5000),
    "little": Limit(100, 500, 50_000),
}
MOST_COLUMNS = 2500
LEAST_ROWS = 3
_FEWER = "Test fewer columns at a time, with columns= or exclude="


def check_table(table: Table, method: str) -> None:
    """What can be told of the width before the moments are summed."""
    m = len(table.columns)
    if m > MOST_COLUMNS:
        raise NotTestableError(
            f"The table has {m:,} columns, and the limit is {MOST_COLUMNS:,}. {_FEWER}."
        )
    _check(method, "variables", len(table.owners), LIMITS["An2"].variables)
    if m > LIMITS[method].incomplete:
        holes = Patterns.of_table(table).holes(m)
        holes = holes[~holes.all(axis=1)]
        incomplete = int(np.sum(holes.any(axis=0) & ~holes.all(axis=0)))
        _check(method, "incomplete columns", incomplete, LIMITS[method].incomplete)


def check_sample(sample: Sample, method: str) -> None:
    limit, d = LIMITS[method], len(sample.variables)
    _check(method, "incomplete columns", sample.q, limit.incomplete)
    _check(method, "variables", d, limit.variables)
    _check(method, "pairs of a variable and an incomplete column", d * sample.q, limit.pairs)


def _check(method: str, what: str, found: int, limit: int) -> None:
    if found <= limit:
        return
    remedy = _FEWER
    if what != "incomplete columns":
        remedy += ", or lower max_levels, since each level of a label column is a variable"
    if method != "An":
        remedy += f", or try method={'An' if method == 'An2' else 'An2'!r}, which takes more"
    raise NotTestableError(
        f"The table has {found:,} {what}, and method {method!r} takes at most {limit:,}. {remedy}."
    )
