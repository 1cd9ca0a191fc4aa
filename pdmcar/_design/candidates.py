"""The columns that could hold a key or a time: tested or not, and the levels of the index."""

from __future__ import annotations

import contextlib
import re
from collections.abc import Hashable, Sequence
from dataclasses import replace
from functools import cached_property

import numpy as np
import pandas as pd

from pdmcar._column import Column, RawColumn
from pdmcar._design.times import Times, as_time, combined, fits, read_alone, zone_of
from pdmcar._table.profile import index_levels as index_levels  # (shim)
from pdmcar._table.ranks import distinct_values
from pdmcar._table.raw import column_array
from pdmcar._table.source import MemorySource
from pdmcar._table.timeline import holds_times
from pdmcar._types import Bools, Ints, Rows

# Keys and times stand early in a table, so a very wide one is not searched to its end.
MOST_CANDIDATES = 200
# Only ever a hint at which column to name. No verdict may depend on it.
_TIME = re.compile(r"year|date|time|day|week|month|hour|period|visit|wave|^(t|yr)$", re.IGNORECASE)


class Candidate:
    """A column, or several that make one key or time. Nothing is read until it is asked for."""

    def __init__(
        self, raw: RawColumn, column: Column | None = None, labels: Sequence[Hashable] = ()
    ) -> None:
        self.raw, self._column = raw, column
        self.labels = list(labels or [raw.label])

    @classmethod
    def of_times(cls, times: Times) -> Candidate:
        x, labels = times.numbers, [part.name for part in times.parts]
        made = cls(RawColumn(x.name, x.values), replace(x, holes=None), labels)
        vars(made)["times"] = times
        return made

    @property
    def argument(self) -> str:
        """As it is written in a call."""
        labels = [x.item() if isinstance(x, np.generic) else x for x in self.labels]
        return repr(labels[0] if len(labels) == 1 else labels)

    @property
    def is_named_time(self) -> bool:
        return bool(_TIME.search(str(self.raw.label)))

    @cached_property
    def column(self) -> Column:
        if self._column is not None:
            return self._column
        array, first = self.raw.array, self._first()
        if array.dtype.kind in "iufmM" or any(map(str.isdigit, str(first))):
            return read_alone(self.raw)
        return Column(self.raw.label, np.asarray(pd.isna(array)))

    @cached_property
    def holes(self) -> Bools:
        holes = self.column.holes
        if holes is None:
            return np.zeros(len(self.raw.array), dtype=bool)
        return holes if holes.dtype == bool else np.isnan(holes)

    @property
    def feature(self) -> Column:
        return self.column

    @cached_property
    def codes(self) -> Ints:
        """-1 where a value is missing. Numbers and dates keep their order."""
        x = self.feature
        keys = x.values if x.has_values else self.raw.array
        codes = np.full(len(keys), -1)
        known = ~self.holes if self.holes.any() else slice(None)
        if x.is_number:
            codes[known] = distinct_values(keys[known])[1]
        else:
            with contextlib.suppress(TypeError, NotImplementedError):  # lists have no hash
                codes[known] = pd.factorize(keys[known])[0]
        return codes

    @cached_property
    def times(self) -> Times | None:
        """If the values have an order. What stands at the missing ones means nothing."""
        x = as_time(self.raw, self.column)
        return None if x is None else combined([x], zone_of(self.raw))

    @cached_property
    def is_dated(self) -> bool:
        """Whether it holds dates or years."""
        x = self.feature
        if not x.is_number:
            return False
        known = replace(x, values=x.values[~self.holes])
        return combined([known]).is_calendar or fits(known, "year")

    @property
    def is_discrete(self) -> bool:
        """False for measurements, which show themselves by a fraction among their first values.

        Halves and quarters do not count, since visits may be at 0, 0.5 and 1 months.
        """
        array = self.raw.array
        if array.dtype.kind != "f":
            return bool(array.dtype.kind != "b")
        some = array[:32]
        some = some if isinstance(some, np.ndarray) else some.to_numpy(float, na_value=np.nan)
        some = some[np.isfinite(some)]  # arithmetic warns of R's NA, which is a signalling NaN
        return not np.any(some % 0.25)

    def at(self, rows: Rows) -> Candidate:
        if isinstance(rows, slice) and rows == slice(None):
            return self
        column = self._column or vars(self).get("column")
        if column is not None:
            column = column.take(rows)
        taken = Candidate(self.raw._replace(array=self.raw.array[rows]), column, self.labels)
        if times := vars(self).get("times"):
            numbers = replace(times.numbers, values=times.numbers.values[rows])
            vars(taken)["times"] = replace(times, numbers=numbers)
        return taken

    def _first(self) -> object:
        return next((x for x in self.raw.array[:32] if np.ndim(x) or not pd.isna(x)), None)


def candidates(source: MemorySource, given: Sequence[RawColumn]) -> list[Candidate]:
    raw = source.header
    unread = [*index_levels(raw.index), *raw.others, *given]
    if raw.index is not None and raw.index.names == [None] and holds_times(raw.index):
        unread.insert(0, RawColumn(None, column_array(pd.Series(raw.index))))
    read = zip(raw.columns[:MOST_CANDIDATES], source.table.columns, strict=False)
    return [*map(Candidate, unread[:MOST_CANDIDATES]), *(Candidate(*pair) for pair in read)]


def scattered(n: int, wanted: float) -> Rows:
    """About so many of n rows, at random and in order. All of them if that saves little."""
    if n <= 1.5 * wanted:
        return slice(None)
    return np.sort(np.random.default_rng(0).choice(n, int(wanted), replace=False, shuffle=False))
