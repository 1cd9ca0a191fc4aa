"""Where a column's missing values lie: exact rules, and rates across a variable's values.

A rule is a set of rows that nearly all lack the column, and that hold most of its missing values.
It is some labels, a range of a number, either of two such conditions, or a stretch of the rows.
Rules are compared by their *worth*: the missing values that they hold, less four for each observed
one. A correlation would prefer a proxy with two values to the age that a rule is really about.
"""

from __future__ import annotations

from collections.abc import Hashable, Sequence
from functools import cached_property
from typing import NamedTuple

import numpy as np

from pdmcar._column import Column
from pdmcar._result.formats import one_value
from pdmcar._table.ranks import distinct_values
from pdmcar._table.table import Table
from pdmcar._types import Array, Bools, Floats, Ints, n_true
from pdmcar._wording import name, shorten, words

_PENALTY = 4
_NEARLY_ALL = 0.95
_LEAST_ROWS = 10  # fewer rows fall within some column's narrow band by chance
_ROW_ORDER = -1  # in place of a column's position


class Rates(NamedTuple):
    """A column is missing in a share `inside` of some rows, and `outside` of the others."""

    where: str  # "rows where age is 17 or less", or "the last 106 rows"
    inside: float
    outside: float
    columns: tuple[Hashable, ...] = ()  # those that `where` names
    n_unseen: int = 0  # the rows that lack one of those columns, and so count for neither share
    n_held: int = 0  # the missing values inside, if this is a rule
    is_group: bool = False  # whether `where` goes by labels, dates or whole numbers
    n_sampled: int = 0  # the rows behind these figures, if they are not all of the table's

    @property
    def is_rule(self) -> bool:
        return self.n_held > 0

    @property
    def is_whole(self) -> bool:
        """Whether it is a rule that leaves next to nothing to explain."""
        return self.is_rule and self.outside < 0.02


class Bins(NamedTuple):
    """Counts of missing values and of rows across a variable."""

    ticks: list[str]
    n_missing: Ints
    n_rows: Ints


def rates_of(where: str, holds: Bools, seen: Bools, missing: Bools) -> Rates:
    """The shares missing among the `seen` rows where a condition holds, and where it does not."""
    inside, outside = (
        n_true(missing & rows) / max(n_true(rows), 1) for rows in (holds, seen & ~holds)
    )
    return Rates(where, inside, outside, n_unseen=len(seen) - n_true(seen))


class _Coded:
    """A column's values as codes in their order from 1, with 0 for a missing one."""

    def __init__(self, position: int, column: Column, holes: Bools) -> None:
        self.position, self.column, self.seen = position, column, ~holes
        self.distinct, codes = distinct_values(column.values[self.seen])
        self.codes = np.zeros(len(holes), dtype=np.intp)
        self.codes[self.seen] = codes + 1
        self.sizes = self.count(self.seen)

    def count(self, rows: Array) -> Ints:
        """How many of these rows have each distinct value."""
        return np.bincount(self.codes[rows], minlength=len(self.distinct) + 1)[1:]

    @cached_property
    def is_discrete(self) -> bool:
        is_whole = not (self.distinct.astype(float) % 1).any()
        return is_whole or self.column.kind != "number" or len(self.distinct) <= 10

    def best(self, missing: Array, among: Bools | None = None) -> _Condition:
        """The labels or the range of the most worth, in all rows or `among` some."""
        lacking, sizes = self.count(missing), self.sizes if among is None else self.count(among)
        worth = (1 + _PENALTY) * lacking - _PENALTY * sizes
        if self.column.is_label:
            chosen = (lacking >= _NEARLY_ALL * sizes) & (sizes > 0)
        else:
            chosen = _best_range(worth)
        return _Condition(self, chosen, int(worth[chosen].sum()))


def _best_range(worth: Ints) -> Bools:
    """Among ordered values: one end, a band, or both ends, whichever has the largest sum."""
    sums = np.concatenate([[0], worth.cumsum()])
    band, valley = _heaviest(sums), _heaviest(-sums)
    ranges = [(0, int(sums.argmax())), (int(sums.argmin()), len(worth)), band, valley]
    totals = [sums[stop] - sums[start] for start, stop in ranges]
    totals[3] = sums[-1] - totals[3]
    # A second limit must gain more than two observed values cost, as it may be chance.
    best = int(np.argmax(np.subtract(totals, [0, 0, 2 * _PENALTY, 2 * _PENALTY])))
    chosen = np.zeros(len(worth), dtype=bool)
    chosen[slice(*ranges[best])] = True
    return ~chosen if best == 3 else chosen


def _heaviest(sums: Ints) -> tuple[int, int]:
    """The stretch with the largest sum, from the cumulative sums (Kadane's algorithm)."""
    stop = int((sums - np.minimum.accumulate(sums)).argmax())
    return int(sums[: stop + 1].argmin()), stop


class _Condition(NamedTuple):
    """Some of a column's distinct values."""

    coded: _Coded
    chosen: Bools
    worth: int

    @property
    def holds(self) -> Bools:
        holds: Bools = np.concatenate([[False], self.chosen])[self.coded.codes]
        return holds

    @property
    def is_group(self) -> bool:
        """One value that stands apart, such as an area of 0, is a state like any label."""
        return self.coded.is_discrete or n_true(self.chosen) == 1

    def in_words(self) -> str:
        column, distinct = self.coded.column, self.coded.distinct
        if self.coded.position == _ROW_ORDER:
            return _rows_in_words(self.chosen)
        if column.is_label:
            state = _labels_in_words(_ticks(column, distinct), self.coded.sizes, self.chosen)
            state = f"in {state}" if column.kind == "quartile" else state
        else:
            state = _range_in_words(column, distinct, self.chosen)
        return f"{name(column.name)} is {state}"


class RuleSearch:
    """Finds the rule, if there is one, by which a column of a table is missing.

    `ids` are the positions of columns that number the rows. If the table is only a sample, its rows
    have no positions to tell.
    """

    def __init__(self, table: Table, ids: Sequence[int], *, is_sample: bool) -> None:
        self._table, self._ids, self._is_sample = table, ids, is_sample
        self._coded: dict[int, _Coded] = {}

    def find(self, missing: Bools, columns: Sequence[int]) -> tuple[int, Rates] | None:
        """The best rule on these columns, and its first column, which is -1 for the rows' order."""
        lacking = np.flatnonzero(missing)
        if min(len(lacking), len(missing) - len(lacking)) < _LEAST_ROWS:
            return None
        candidates = sorted(columns) if self._is_sample else [*sorted(columns), _ROW_ORDER]
        conditions = [self._code(j).best(lacking) for j in candidates]
        # A rule holds half of the missing values, and its exceptions cost a fifth of that at most.
        promising = [one for one in conditions if one.worth >= 0.39 * len(lacking)]
        rules = [(one, rule) for one in promising if (rule := _as_rule([one], missing))]
        most = max((one.worth for one, _ in rules), default=0)
        tied = (rule for rule in rules if rule[0].worth >= 0.97 * most)
        best = max(tied, key=lambda rule: self._merit(rule[0]), default=None)
        if best is None or not best[1].is_whole:
            best = self._of_two(conditions, missing) or best
        return best and (best[0].coded.position, best[1])

    def _code(self, j: int) -> _Coded:
        if j not in self._coded:
            if j == _ROW_ORDER:
                rows = np.arange(self._table.n_rows)
                self._coded[j] = _Coded(j, Column.of_numbers("row", rows), rows < 0)
            else:
                self._coded[j] = _Coded(j, self._table.columns[j], self._table.missing(j))
        return self._coded[j]

    def _merit(self, condition: _Condition) -> tuple[bool, bool, int]:
        """Of rules that nearly tie, a group beats what only follows it, and an id comes last."""
        return (
            self._is_plain_group(condition),
            condition.coded.position not in self._ids,
            condition.worth,
        )

    def _is_plain_group(self, condition: _Condition) -> bool:
        return condition.is_group and condition.coded.position not in (*self._ids, _ROW_ORDER)

    def _of_two(
        self, conditions: Sequence[_Condition], missing: Bools
    ) -> tuple[_Condition, Rates] | None:
        """A whole rule such as that of a question which is put only to women under 45."""
        groups = [one for one in conditions if one.worth >= _LEAST_ROWS]
        groups = sorted(filter(self._is_plain_group, groups), key=lambda one: -one.worth)[:4]
        if len(groups) < 2:
            return None
        first, *others = groups
        rest = ~first.holds
        second = max((x.coded.best(missing & rest, rest) for x in others), key=lambda x: x.worth)
        # The second condition's rows have blurred the first one's limit.
        rest = ~second.holds
        first = first.coded.best(missing & rest, rest)
        if min(first.worth, second.worth) < _LEAST_ROWS:
            return None
        rule = _as_rule([first, second], missing)
        return (first, rule) if rule and rule.is_whole else None


def _as_rule(conditions: Sequence[_Condition], missing: Bools) -> Rates | None:
    """The rates where any of the conditions holds, if they make a rule."""
    holds = np.any([one.holds for one in conditions], axis=0)
    seen = holds | np.all([one.coded.seen for one in conditions], axis=0)
    size, held, lacking = n_true(holds), n_true(holds & missing), n_true(seen & missing)
    # Where nearly all is missing, any rows are; the rule must also leave out the observed ones.
    exceptions = min((1 - _NEARLY_ALL) * size, 0.1 * (n_true(seen) - lacking))
    is_most = 2 * held >= lacking and 2 * (lacking - held) < n_true(seen) - size
    if size < _LEAST_ROWS or size - held > exceptions or not is_most:
        return None
    where = ", or where ".join(one.in_words() for one in conditions)
    if conditions[0].coded.position == _ROW_ORDER:
        return rates_of(where, holds, seen, missing)._replace(n_held=held)
    return rates_of(f"rows where {where}", holds, seen, missing)._replace(
        columns=tuple(one.coded.column.name for one in conditions),
        n_held=held,
        is_group=all(one.is_group for one in conditions),
    )


def _value(column: Column, value: float) -> str:
    return one_value(column.origin + column.unit * float(value), column.kind)


def _ticks(column: Column, codes: Ints) -> list[str]:
    return [column.levels[code] if code < len(column.levels) else "(other)" for code in codes]


def _labels_in_words(labels: Sequence[str], sizes: Ints, chosen: Bools, most: int = 5) -> str:
    """The chosen labels, or else the others; of a long list, the commonest few."""
    order = np.argsort(-sizes, kind="stable") if len(sizes) > most else range(len(sizes))
    inside = [shorten(labels[k]) for k in order if chosen[k]]
    others = [shorten(labels[k]) for k in order if not chosen[k]]
    is_negated = len(others) <= most and (len(inside) > len(others) or "(other)" in inside)
    named = others if is_negated else inside
    if len(named) > most or "(other)" in named:
        commonest = [label for label in named if label != "(other)"][: most - 2]
        named = [*commonest, "one of certain rarer labels"]
    return f"not {words(named, 'or')}" if is_negated else words(named, "or")


def _range_in_words(column: Column, distinct: Array, chosen: Bools) -> str:
    is_both_ends = chosen[0] and chosen[-1]
    within = distinct[~chosen if is_both_ends else chosen]
    low, high = _value(column, within[0]), _value(column, within[-1])
    less, more = ("earlier", "later") if column.kind == "date" else ("less", "more")
    if is_both_ends:
        return f"not {low}" if len(within) == 1 else f"outside {low} to {high}"
    if len(within) == 1:
        return low
    if chosen[0]:
        return f"{high} or {less}"
    return f"{low} or {more}" if chosen[-1] else f"between {low} and {high}"


def _rows_in_words(chosen: Bools) -> str:
    if chosen[0] and chosen[-1]:
        return f"the rows outside {_rows_in_words(~chosen)}"
    rows = np.flatnonzero(chosen) + 1
    if chosen[0] or chosen[-1]:
        return f"the {'first' if chosen[0] else 'last'} {len(rows):,} rows"
    return f"rows {rows[0]:,} to {rows[-1]:,}"


# Rates where there is no rule


def rates_by_value(x: Column, seen: Bools, missing: Bools, *, rises: bool) -> Rates | None:
    """For a level, or a number with two values: the side on which more is missing."""
    values = x.values[seen]
    if not len(values) or not ((values == values.min()) | (values == values.max())).all():
        return None
    value = values.max() if rises else values.min()
    state = _value(x, value) if x.level is None else _level_or_not(x, is_level=bool(value))
    where = f"rows where {name(x.name)} is {state}"
    return rates_of(where, seen & (x.values == value), seen, missing)._replace(columns=(x.name,))


def _level_or_not(x: Column, *, is_level: bool) -> str:
    level = shorten(str(x.level))
    level = f"in {level}" if x.kind == "quartile" else level
    return level if is_level else f"not {level}"


def rates_of_curve(x: Column, seen: Bools, missing: Bools) -> Rates:
    """Where a quartic in the rank, fitted to the bins, is well above the overall share."""
    lows, highs, codes = _cut(x.values[seen], n_bins=14 if n_true(seen) >= 400 else 10)
    lacking, sizes = _counts(codes, missing[seen], len(lows))
    middle = (sizes.cumsum() - sizes / 2) / sizes.sum()
    degree = min(4, len(sizes) - 1)
    curve = np.polynomial.Legendre.fit(middle, lacking / sizes, degree, [0, 1], w=sizes**0.5)
    excess = curve(middle) - lacking.sum() / sizes.sum()
    is_high = excess >= 0.2 * excess.max()
    states = []
    for start, stop in np.flatnonzero(np.diff(np.r_[False, is_high, False])).reshape(-1, 2):
        low, high = _value(x, lows[start]), _value(x, highs[stop - 1])
        if start == 0 or stop == len(sizes):
            side = "low" if start == 0 else "high"
            states.append(f"very {side}" if sizes[start:stop].sum() < sizes.sum() / 3 else side)
        else:
            states.append(low if low == high else f"between {low} and {high}")
    holds = seen.copy()
    holds[seen] = is_high[codes]
    where = f"rows where {name(x.name)} is {words(states, 'or')}"
    return rates_of(where, holds, seen, missing)._replace(columns=(x.name,))


def rates_of_product(factors: Sequence[Column], seen: Bools, missing: Bools) -> Rates:
    """The quadrant with the most missing, and the opposite one if that is nearly as high."""
    cells, codes = _quadrants(factors, seen)
    lacking, sizes = _counts(codes, missing[seen], 4)
    rates = lacking / np.maximum(sizes, 1)
    first, second, third, _ = np.argsort(-rates, kind="stable").tolist()
    is_close = rates[first] - rates[second] <= rates[second] - rates[third]
    chosen = sorted([first, second], reverse=True) if first + second == 3 and is_close else [first]
    a, b = (name(x.name) for x in factors)
    where = ", or ".join(f"{a} is {cells[k][0]} and {b} is {cells[k][1]}" for k in chosen)
    if all(cells[k][0] == cells[k][1] for k in chosen):
        where = f"{a} and {b} are " + " or ".join(f"both {cells[k][0]}" for k in chosen)
    holds = seen.copy()
    holds[seen] = np.isin(codes, chosen)
    rates_there = rates_of(f"rows where {where}", holds, seen, missing)
    return rates_there._replace(columns=tuple(dict.fromkeys(x.name for x in factors)))


def binned(factors: Sequence[Column], seen: Bools, missing: Bools) -> Bins:
    """The counts by quadrant of two variables, or by label or decile of one column."""
    x = factors[0]
    if len(factors) == 2:
        cells, codes = _quadrants(factors, seen)
        ticks = [", ".join(cell) for cell in cells]
    elif x.is_label:
        codes, ticks = x.codes[seen], _ticks(x, np.arange(len(x.levels) + 1))
    else:
        lows, highs, codes = _cut(x.values[seen], n_bins=10)
        limits = ((_value(x, a), _value(x, b)) for a, b in zip(lows, highs, strict=True))
        ticks = [low if low == high else f"{low} to {high}" for low, high in limits]
    return Bins(ticks, *_counts(codes, missing[seen], len(ticks)))


def _cut(values: Array, n_bins: int) -> tuple[Array, Array, Ints]:
    """Each bin's least and greatest value, and each value's bin. Ties share a bin."""
    ordered = np.sort(values)
    lows = distinct = np.unique(ordered)
    if len(distinct) > n_bins:
        lows = ordered[np.arange(n_bins) * len(ordered) // n_bins]
        # A least value that fills a bin, such as a floor of zeros, has it to itself.
        lows = np.union1d(lows, distinct[1:2] if lows[0] == lows[1] else lows[:1])
    highs = np.append(distinct[distinct.searchsorted(lows[1:]) - 1], distinct[-1])
    return lows, highs, lows.searchsorted(values, side="right") - 1


def _quadrants(factors: Sequence[Column], seen: Bools) -> tuple[list[tuple[str, str]], Ints]:
    """The four cells of two variables that are each cut at their median, and each row's cell."""
    uppers, states = [], []
    for x in factors:
        values: Floats = x.values[seen].astype(float)
        above, below = values > np.median(values), values < np.median(values)
        uppers.append(above if n_true(above) > n_true(below) else ~below)
        levels = [_level_or_not(x, is_level=side) for side in (False, True)]
        states.append(["low", "high"] if x.level is None else levels)
    return [(a, b) for a in states[0] for b in states[1]], 2 * uppers[0] + uppers[1]


def _counts(codes: Array, missing: Bools, size: int) -> tuple[Ints, Ints]:
    return np.bincount(codes[missing], minlength=size), np.bincount(codes, minlength=size)
