"""What each column is, as far as its values show: an id, a key, a time, or none of these.

No name is looked at. Nothing is read before it is asked for, and then only a sample of the rows, so
the cost is the same for a table of any height.
"""

from __future__ import annotations

import contextlib
import itertools
from collections.abc import Hashable, Iterator, Sequence
from dataclasses import replace
from functools import cached_property, reduce
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from pdmcar._column import Column, RawColumn
from pdmcar._numerics import Groups
from pdmcar._read.columns import read_alone
from pdmcar._read.dtypes import column_array
from pdmcar._read.times import FINER, RANGES, Times, as_time, combined, fits, zone_of
from pdmcar._table.ranks import distinct_values
from pdmcar._table.source import MemorySource
from pdmcar._table.timeline import holds_times
from pdmcar._types import Array, Bools, Floats, Ints, Rows, n_true

# Keys and times stand early in a table, so a very wide one is not searched to its end.
MOST_SEARCHED_COLUMNS = 200
# Fewer values are the codes of groups, such as the arms of a trial, and no ids or keys.
LEAST_VALUES = 10
# A rule holds "but for a few rows", such as some that were added later, if it holds in this share.
_NEARLY_ALL = 0.98
_ALL = slice(None)


class ColumnProfile:
    """One column on some of the rows. `position` is its place among the tested ones, or None."""

    def __init__(
        self,
        raw: RawColumn,
        rows: Rows = _ALL,
        read: Column | None = None,
        position: int | None = None,
    ) -> None:
        self.raw, self.position = raw, position
        self.label, self.labels = raw.label, [raw.label]
        self._rows, self._read = rows, read

    @cached_property
    def whole(self) -> ColumnProfile:
        """The same column on all of the rows, which costs more in a taller table."""
        if isinstance(self._rows, slice):
            return self
        return ColumnProfile(self.raw, _ALL, self._read, self.position)

    @property
    def option(self) -> Any:
        """What to pass as `cluster`, `time` or `exclude`."""
        labels = [x.item() if isinstance(x, np.generic) else x for x in self.labels]
        return labels[0] if len(labels) == 1 else labels

    # Its values

    @cached_property
    def column(self) -> Column:
        """As a test would read it. Untested text is read only if it may hold numbers or dates."""
        if self._read is not None:
            return self._read.take(self._rows)
        array = self.raw.array[self._rows]
        first = next((x for x in array[:32] if np.ndim(x) or not pd.isna(x)), None)
        if array.dtype.kind in "iufmM" or any(map(str.isdigit, str(first))):
            return read_alone(self.raw._replace(array=array))
        return Column(self.label, np.asarray(pd.isna(array)))

    @cached_property
    def missing(self) -> Bools:
        return self.column.missing(
            len(self.raw.array if isinstance(self._rows, slice) else self._rows)
        )

    @cached_property
    def values(self) -> Array:
        """Of the rows that have one: the numbers in their own unit, or else the codes."""
        x = self.column
        if not x.is_number:
            return self.codes[self._known]
        return np.asarray(x.origin + x.unit * x.values[self._known].astype(float))

    @cached_property
    def codes(self) -> Ints:
        """From 0 on, and -1 where the value is missing. Numbers and dates keep their order."""
        x, codes = self.column, np.full(len(self.missing), -1)
        if x.has_values:
            codes[self._known] = distinct_values(x.values[self._known])[1]
        else:
            with contextlib.suppress(TypeError, NotImplementedError):  # lists have no hash
                codes[self._known] = pd.factorize(self.raw.array[self._rows][self._known])[0]
        return codes

    @cached_property
    def sizes(self) -> Ints:
        """The number of rows that have each code."""
        return np.bincount(self.codes + 1, minlength=1)[1:]

    @property
    def n_values(self) -> int:
        return len(self.sizes)

    @cached_property
    def times(self) -> Times | None:
        """Of the rows that have a value, if the values have an order."""
        return None if self.ordered is None else combined([self.ordered], zone_of(self.raw))

    @cached_property
    def ordered(self) -> Column | None:
        """The values that are there as numbers, if they have an order, as months' names do."""
        raw, column = self.raw, self.column
        if not column.has_values or self.missing.all():
            return None
        if isinstance(raw.array.dtype, pd.CategoricalDtype):  # its categories may have an order
            raw = raw._replace(array=raw.array[self._rows][self._known])
        return as_time(raw, replace(column.take(self._known), holes=None))

    @cached_property
    def _known(self) -> Rows:
        return np.flatnonzero(~self.missing) if self.missing.any() else _ALL

    # What they show

    @cached_property
    def is_discrete(self) -> bool:
        """False for flags, and for measurements, which have a fraction among their first values.

        Halves and quarters do not count, since visits may be at 0, 0.5 and 1 months.
        """
        array = self.raw.array
        if array.dtype.kind != "f":
            return bool(array.dtype.kind != "b")
        some = array[:32]
        some = some if isinstance(some, np.ndarray) else some.to_numpy(float, na_value=np.nan)
        some = some[np.isfinite(some)]  # arithmetic warns of R's NA, which is a signalling NaN
        return not np.any(some % 0.25)

    @property
    def is_filled(self) -> bool:
        """Whether nine rows in ten have a value, as they do in a key or a time."""
        return n_true(~self.missing) >= max(0.9 * len(self.missing), 1)

    @cached_property
    def is_dated(self) -> bool:
        """Whether it holds dates, which may be written as 20240131, or years."""
        if not (self.is_discrete and self.column.is_number) or self.times is None:
            return False
        return self.times.is_calendar or fits(self.times.numbers, "year")

    @cached_property
    def is_sorted(self) -> bool:
        """Whether its values rise or fall with the rows."""
        x = self.values
        records = (n_true(x == best.accumulate(x)) for best in (np.maximum, np.minimum))
        return len(x) > 1 and any(count >= _NEARLY_ALL * len(x) for count in records)

    @property
    def stands_together(self) -> bool:
        """Whether the rows that share a value are mostly neighbours."""
        n_runs = n_true(np.diff(self.codes[self._known])) + 1
        # In a sample most values may have one row, which makes a run in any order.
        return n_runs < min(2 * self.n_values, (self.n_values + len(self.values)) / 2)

    @cached_property
    def is_id(self) -> bool:
        """Whether it numbers the rows: each has a whole number of its own, and they count up."""
        if not self._is_distinct or self.is_dated:
            return False
        # A few measurements may be distinct and close together by chance, but not in order too.
        if self.n_values < 3 * LEAST_VALUES and not self.is_sorted:
            return False
        return bool(np.median(np.diff(np.sort(self.values))) <= 1 / self._share)

    @property
    def may_be_id(self) -> bool:
        """Whether whole numbers that are no sure id look like one: distinct, or a key in runs."""
        if not self._is_whole or self.is_id or self.is_dated:
            return False
        if not self._is_distinct:
            return self.is_key and self.stands_together
        # Measurements in so short a range would have ten ties or more.
        return self.is_sorted or bool(len(self.values) ** 2 / 2 >= 10 * np.ptp(self.values))

    @cached_property
    def has_groups(self) -> bool:
        """Whether ten or more of its values share the rows, and none has most of them."""
        # The gaps of a tested column are evidence, so only an untested key may have many.
        if not self.is_discrete or self.is_dated or not (self.position is None or self.is_filled):
            return False
        n = n_true(~self.missing)
        return LEAST_VALUES <= self.n_values < n and bool(2 * self.sizes.max() <= n)

    @cached_property
    def is_key(self) -> bool:
        """Whether its values alone show it to name groups, and to be no remark or measurement."""
        if not self.has_groups:
            return False
        if not self.column.is_number:
            # The names of places and institutions seldom have more words.
            rows = np.flatnonzero(~self.missing)[:: len(self.missing) // 25 + 1]
            some = self.raw.array[rows if isinstance(self._rows, slice) else self._rows[rows]]
            return 2 * sum(len(str(entry).split()) > 5 for entry in some) < len(some)
        if self.position is None or (self.stands_together and not self.is_sorted):
            return True
        # Neighbours on a scale are about equally common, so the counts of a measurement make a
        # curve. Those of ids correlate at up to 0.4, where ids were handed out region by region.
        return _correlation_of_neighbours(np.log(self.sizes)) <= 0.5

    @cached_property
    def _is_whole(self) -> bool:
        if not (self.is_discrete and self.column.is_number and self.column.kind == "number"):
            return False
        return len(self.values) > 0 and np.array_equal(self.values, np.floor(self.values))

    @cached_property
    def _is_distinct(self) -> bool:
        """Whether each row has a whole number of its own. A sample shows its share of the twins."""
        if not self._is_whole or len(self.values) < LEAST_VALUES:
            return False
        n = len(self.values)
        if np.ptp(self.values) + 1 < _NEARLY_ALL * n / self._share:
            return False
        return n - self.n_values <= (1 - _NEARLY_ALL) * n * self._share

    @property
    def _share(self) -> float:
        return len(self.missing) / len(self.raw.array)


class SplitDate(ColumnProfile):
    """The dates that several columns make, such as year, month and day."""

    def __init__(self, parts: Sequence[ColumnProfile]) -> None:
        super().__init__(parts[0].raw, parts[0]._rows, position=parts[0].position)
        self.parts, self.labels = parts, [part.label for part in parts]

    @cached_property
    def whole(self) -> ColumnProfile:
        return self if isinstance(self._rows, slice) else SplitDate([p.whole for p in self.parts])

    @cached_property
    def missing(self) -> Bools:
        return np.asarray(np.any([part.missing for part in self.parts], axis=0))

    @cached_property
    def times(self) -> Times | None:
        """They are no calendar's if some row has no real date, such as 31 June."""
        rows = [np.flatnonzero(~self.missing[~part.missing]) for part in self.parts]
        parts = zip((part.ordered for part in self.parts), rows, strict=True)
        return combined([x.take(known) for x, known in parts if x])

    @cached_property
    def column(self) -> Column:
        assert self.times is not None
        values = np.zeros(len(self.missing), dtype=self.times.numbers.values.dtype)
        values[self._known] = self.times.numbers.values
        return replace(self.times.numbers, values=values, holes=self.missing, clock=None)

    @cached_property
    def is_dated(self) -> bool:
        return self.times is not None and self.times.is_calendar


class Panel(NamedTuple):
    unit: ColumnProfile
    time: ColumnProfile


class Profile:
    """A table's tested columns, those that were left out, and the levels of its index.

    `extra` are further columns that are not tested, such as the given ones. `rows` are those that
    are looked at: all of a small table's, or else at least `least_rows` at random and in order.
    """

    def __init__(
        self, source: MemorySource, extra: Sequence[RawColumn] = (), least_rows: float = 2000
    ) -> None:
        self.n_rows = source.header.n_rows
        self._source, self._extra = source, extra
        # 12 √n rows hold 72 (m - 1) pairs of rows that share a group, if the groups have m rows.
        self._n_sampled = max(least_rows, min(12 * self.n_rows**0.5, 24_000))

    def with_rows(self, least: float) -> Profile:
        """The profile of the same table on so many rows, unless this one has half of them."""
        return self if least <= 2 * self._n_sampled else Profile(self._source, self._extra, least)

    @cached_property
    def rows(self) -> Rows:
        # So many rows cost little, and show all of a small table's groups whole.
        return _ALL if self.n_rows <= 6000 else sampled_rows(self.n_rows, self._n_sampled)

    @cached_property
    def tested(self) -> list[ColumnProfile]:
        """By position."""
        pairs = zip(self._source.header.columns, self._source.table.columns, strict=True)
        return [ColumnProfile(raw, self.rows, read, j) for j, (raw, read) in enumerate(pairs)]

    @cached_property
    def columns(self) -> list[ColumnProfile]:
        """Those in which keys and times are looked for. An unnamed time index has no label."""
        raw = self._source.header
        untested = [*index_levels(raw.index), *raw.others, *self._extra]
        if raw.index is not None and raw.index.names == [None] and holds_times(raw.index):
            untested.insert(0, RawColumn(None, column_array(pd.Series(raw.index))))
        profiles = [ColumnProfile(column, self.rows) for column in untested[:MOST_SEARCHED_COLUMNS]]
        return [c for c in (*profiles, *self.tested[:MOST_SEARCHED_COLUMNS]) if c.is_discrete]

    @cached_property
    def ids(self) -> list[int]:
        """The positions of the tested columns that only number the rows."""
        return [j for j, column in enumerate(self.tested) if column.is_id]

    @cached_property
    def keys(self) -> list[ColumnProfile]:
        """The columns that may say which rows belong together. The parts of a date are none."""
        grouped = (c for c in self._not_in_dates if c.has_groups and c.label is not None)
        return [c for c in grouped if c.is_key or self._has_own_column(c)]

    @cached_property
    def dates(self) -> list[ColumnProfile]:
        """The date that is split over columns, if any is, and the other dates and years."""
        dated = [c for c in self._not_in_dates if c.is_dated and c.is_filled]
        return [self._split_date, *dated] if self._split_date else dated

    @cached_property
    def sorter(self) -> ColumnProfile | None:
        """Of the tested numbers by which the rows are sorted, the one with most values. No id."""
        numbers = (c for c in self.tested[:MOST_SEARCHED_COLUMNS] if c.column.is_number)
        in_order = [c for c in numbers if c.is_sorted and not c.is_id and c.n_values > 1]
        return max(in_order, key=lambda column: column.n_values, default=None)

    def panel(
        self, unit: ColumnProfile | None = None, time: ColumnProfile | None = None
    ) -> Panel | None:
        """The first two columns that make a plain panel, of which one may be known.

        The time is the one that holds dates, or else the ordered one that has fewer values.
        """
        known = unit or time
        for a, b in self._grids(known) if known else self._own_grids:
            if time:
                return Panel(b, a)
            if ordered := [c for c in ((b,) if unit else (a, b)) if c.ordered]:
                visit = min(ordered, key=lambda column: (not column.is_dated, column.n_values))
                return Panel(b if visit is a else a, visit)
        return None

    def of(self, raw: RawColumn, read: Column | None = None) -> ColumnProfile:
        """A column from outside the table, such as a declared cluster, on the same rows."""
        return ColumnProfile(raw, self.rows, read)

    def _has_own_column(self, key: ColumnProfile) -> bool:
        """Whether a number is the same within the key's groups, as a town's tax is, and jumps.

        One that is computed from a measurement, such as its square, makes a curve instead.
        """
        if not key.column.is_number:
            return False
        rows = np.flatnonzero(~key.missing)
        first = np.empty(key.n_values, dtype=np.intp)
        first[key.codes[rows][::-1]] = rows[::-1]
        partners = first[key.codes[rows]]
        for other in self.tested[:MOST_SEARCHED_COLUMNS]:
            x = other.column.values
            if other is key or not other.column.is_number or other.missing.any():
                continue
            if all(np.array_equal(x[rows[k]], x[partners[k]]) for k in (slice(-32, None), _ALL)):
                steps = np.diff(x[first].astype(float))
                # Values in random order turn at two places in three, and a curve at hardly any.
                if n_true(np.diff(np.sign(steps[steps != 0]))) > key.n_values / 3:
                    return True
        return False

    @cached_property
    def _own_grids(self) -> list[tuple[ColumnProfile, ColumnProfile]]:
        return list(itertools.islice(self._grids(None), 3))

    def _grids(self, known: ColumnProfile | None) -> Iterator[tuple[ColumnProfile, ColumnProfile]]:
        """The pairs of columns that identify the rows, and fill at least half of their grid.

        Two rows share a column's value with the chance c = 1 / (its effective number of values),
        so n c c′ is the share of the grid that has a row. Independent columns would give the same
        cell to c c′ of the pairs of rows, and those that identify the rows give it to hardly any.
        """
        columns = [*filter(None, [self._split_date]), *self._not_in_dates]
        columns = [c for c in columns if c.is_filled]
        if known:
            columns = [known, *(c for c in columns if not set(c.labels) & set(known.labels))]
        if len(columns) < 2 or (n := len(columns[0].missing)) < 3:
            return
        pairs = n * (n - 1) / 2
        chance = np.array([c.sizes @ (c.sizes - 1) / 2 / pairs for c in columns])
        both = np.triu(np.outer(chance, chance) * np.outer(chance < 1, chance < 1), 1)
        # Groups of two rows have half the chance of large ones, so a half-filled grid gives 1/4.
        is_possible = (both * self.n_rows > 0.25) & (both * self.n_rows < 1.5)
        # Where ten coincidences are expected, none has a chance of 1 in 20,000.
        places = np.argwhere((is_possible & (both * pairs >= 10))[: 1 if known else None])
        for a, b in places[np.argsort(places.sum(axis=1), kind="stable")[:100]].tolist():
            first, second = columns[a], columns[b]
            cells = first.codes * second.n_values + second.codes
            cells = cells[~(first.missing | second.missing)]
            if len(cells) - len(pd.unique(cells)) > 0.05 * both[a, b] * pairs:
                continue
            if 2 * self.n_rows >= first.n_values * second.n_values:
                yield first, second

    @cached_property
    def _not_in_dates(self) -> list[ColumnProfile]:
        parts = self._split_date.parts if self._split_date else ()
        return [column for column in self.columns if column not in parts]

    @cached_property
    def _split_date(self) -> SplitDate | None:
        """The longest chain of ever finer units from a date, a year or a month on."""
        # Labels can be the names of months, or a few ordered categories.
        few = (c for c in self.columns if c.column.is_number or len(c.column.levels) <= 31)
        complete = [c for c in few if not c.missing.any() and c.ordered]
        chains = [
            chain
            for column in complete
            for unit in FINER[""]
            if _starts_a_date(column, unit)
            for chain in _chains([column], unit, complete)
        ]
        split = SplitDate(max(chains, key=len)) if chains else None
        return split if split and split.is_dated else None


def _starts_a_date(column: ColumnProfile, unit: str) -> bool:
    """Without a year any rating from 1 to 12 could pass for a month, so it must count on."""
    if column.ordered is None or not fits(column.ordered, unit):
        return False
    return unit != "month" or _counts_on(np.diff(column.ordered.values.astype(float)))


def _chains(
    chain: list[ColumnProfile], unit: str, columns: Sequence[ColumnProfile]
) -> Iterator[list[ColumnProfile]]:
    """The longer chains that go on from one whose last column holds `unit`."""
    for finer in FINER.get(unit, ()):
        for column in columns:
            if column not in chain and _refines(chain, column, finer, columns):
                yield [*chain, column]
                yield from _chains([*chain, column], finer, columns)
                break


def _refines(
    chain: Sequence[ColumnProfile], column: ColumnProfile, unit: str, among: Sequence[ColumnProfile]
) -> bool:
    """Whether a column holds the next finer unit of a date.

    It counts on while the coarser ones stand, or else it fills its range and stands beside them.
    """
    if column.ordered is None or not fits(column.ordered, unit):
        return False
    values, n = column.ordered.values.astype(float), len(column.missing)
    moments = reduce(Groups.crossed, [part.codes for part in chain[1:]], Groups(chain[0].codes))
    stands = np.diff(moments.codes) == 0
    least, most = RANGES.get(unit, (0, 0))
    is_of_calendar = unit in ("quarter", "month", "week", "day of year", "day")
    if is_of_calendar and not stands.all() and values.max() < most - most // 10:
        return False  # several years or months, none of which comes near its end
    # The hours of a day are about equally common, and counts such as the nights of a stay are not.
    if unit != "clock" and column.n_values * (column.sizes @ column.sizes) > 2 * n**2:
        return False
    # A finer unit tells many more moments apart.
    if moments.crossed(column.codes).n_groups < 1.3 * moments.n_groups:
        return False
    is_beside = abs(among.index(column) - among.index(chain[-1])) == 1
    is_full = unit == "clock" or (unit != "quarter" and np.ptp(values) >= most - least - 1)
    return _counts_on(np.diff(values)[stands]) or bool(is_beside and is_full)


def _counts_on(steps: Array) -> bool:
    """Whether values rise from row to row, but for the restarts of stacked series."""
    return 4 * n_true(steps < 0) < n_true(steps > 0)


def _correlation_of_neighbours(x: Floats) -> float:
    x = x - x.mean()
    return float(x[1:] @ x[:-1] / (x @ x)) if x @ x > 1e-12 else 0.0


def numbers_rows(n: Array, mean: Floats, sd: Floats) -> Bools:
    """Which variables are ids, from their sums alone, where the rows are not at hand.

    n consecutive numbers are known by their variance, which is n (n + 1) / 12.
    """
    consecutive = np.isclose(sd, np.sqrt(n * (n + 1.0) / 12), rtol=1e-9, atol=0)
    first, last = RANGES["year"]
    are_years = (mean - n / 2 >= first - 1) & (mean + n / 2 <= last + 1)
    return np.asarray(consecutive & (n >= LEAST_VALUES) & ~are_years)


def cluster_codes(named: Sequence[RawColumn]) -> Ints:
    """Codes in the order of the keys, so that they do not depend on the order of the rows."""
    clusters = np.zeros(len(named[0].array), dtype=np.intp)
    for column in named:
        codes, keys = pd.factorize(column.array, sort=column.array.dtype.kind != "O")
        if column.array.dtype.kind == "O":
            names = np.array([str(key).strip() for key in keys], dtype=object)
            codes = pd.factorize(names, sort=True)[0][codes]
        clusters = pd.factorize(clusters * len(keys) + codes, sort=True)[0]
    return clusters


def repeats(values: Array, *, most_distinct: float) -> bool:
    """Whether there are at most `most_distinct` values, which is up to half as many as the rows."""
    # With two rows to a value, a quarter of the rows already holds some ties.
    some = values[: len(values) // 4 + 100]
    return len(pd.unique(some)) < len(some) and len(pd.unique(values)) <= most_distinct


def index_levels(index: pd.Index | None) -> list[RawColumn]:
    """The levels that have a name, by which an option can ask for them."""
    if index is None:
        return []
    named: list[tuple[int, Hashable]] = [(k, x) for k, x in enumerate(index.names) if x is not None]
    return [RawColumn(x, column_array(pd.Series(index.get_level_values(k)))) for k, x in named]


def sampled_rows(n: int, wanted: float) -> Rows:
    """About `wanted` of n rows, at random and in order. All of them if that would save little."""
    if n <= 1.5 * wanted:
        return _ALL
    return np.sort(np.random.default_rng(0).choice(n, int(wanted), replace=False, shuffle=False))
