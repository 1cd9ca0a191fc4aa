"""How the share of missing values runs over a variable's levels or range, and where it is high."""

from __future__ import annotations

from collections.abc import Hashable, Sequence
from typing import NamedTuple

import numpy as np

from pdmcar._column import Column, Variable
from pdmcar._findings.identifiers import are_years, is_counted
from pdmcar._findings.rules import AGAINST, Range, best_range, densest_stretch
from pdmcar._findings.values import one_value
from pdmcar._table.table import Table
from pdmcar._types import Array, Bools, Ints, n_true
from pdmcar._wording import name, shorten, words

_BINS = 10
_MOST_ROWS = 8192
# Missing by design: nearly always in some rows, which hold most of the missing values.
_NEARLY_ALWAYS = 0.95
_LEAST_DESIGNED = 10
_NOTHING_LEFT, _FEW = 0.02, 0.1  # shares of rows
# A rule is a step. Past a mere steep rise, the nearest rows lack this much more than the rest.
_STEEP, _LEAST_NEAR = 0.25, 20
_MOST_LABELS = 5  # in a sentence
_MOST_CODES = 120  # as many as there are ages


class Profile(NamedTuple):
    """Counts by bin, never rows. `where` completes "missing in `inside` of rows where"."""

    ticks: list[str]
    n_missing: Ints
    n_rows: Ints
    where: str = ""
    inside: float = 0.0
    outside: float = 0.0
    by_design: bool = False
    n_ruled: int = 0  # the missing values that `where` holds, if it is an exact rule
    n_unseen: int = 0  # the rows that lack the variable, and so count for neither share
    is_position: bool = False  # whether `where` names rows, such as "the last 106 rows"
    also: tuple[Hashable, ...] = ()  # the column of a second condition in `where`

    @property
    def worth(self) -> float:
        """As a rule: the missing values that it holds, less its exceptions at their weight."""
        return self.n_ruled and self.n_ruled * (1 - AGAINST * (1 / self.inside - 1))

    @property
    def is_whole(self) -> bool:
        """Whether `where` is a rule that leaves next to nothing to explain."""
        return (self.by_design or self.n_ruled > 0) and self.outside < _NOTHING_LEFT


def profile(
    table: Table, variable: Variable, sources: Sequence[int], column: int, rising: bool
) -> Profile:
    """`sources` are the table's variables behind a row of the findings: one, or two factors."""
    read = [table.values(u) for u in sources]
    missing = table.missing(column)
    seen = ~np.any([holes for _, holes in read], axis=0)
    if variable.kind == "product":
        found = _of_product([x for x, _ in read], seen, missing[seen])
    elif variable.kind in ("level", "quartile"):
        labels = next(
            x
            for x in table.columns[variable.column].features
            if x.is_label and x.name == variable.subject
        )
        found = _of_labels(labels, labels.codes[seen], missing[seen], variable.level, rising)
    else:
        x = read[0][0]
        found = _of_number(x, x.values[seen], missing[seen], variable.kind == "curve", rising)
    return found._replace(n_unseen=len(seen) - n_true(seen))


class Condition(NamedTuple):
    """Rows that nearly always lack a column, in terms that a study's plan could have."""

    holds: Bools
    seen: Bools
    where: str

    def is_completed_by(self, second: Profile, missing: Bools) -> bool:
        """Whether a rule in the other rows leaves few missing values."""
        is_sharp = n_true(self.holds & missing) >= _NEARLY_ALWAYS * n_true(self.holds)
        return is_sharp and second.by_design and second.outside <= _FEW


def condition(table: Table, variable: Variable, source: int, column: int) -> Condition | None:
    """Unlike a rule, it need not hold most of the missing values."""
    x, holes = table.values(source)
    seen, missing = ~holes, table.missing(column)
    if variable.kind == "level":
        labels = table.columns[variable.column]
        assert labels.is_label
        ticks = [*labels.levels, "(other)"]
        rows, lacking = _counts(labels.codes[seen], missing[seen], len(ticks))
        chosen, used = (lacking >= _NEARLY_ALWAYS * rows) & (rows > 0), np.flatnonzero(rows)
        holds = seen & chosen[labels.codes]
        if not 0 < n_true(holds) < n_true(seen):
            return None
        state = _labels_in_words([ticks[k] for k in used], rows[used], chosen[used])
    elif variable.kind in ("number", "date", "duration"):
        values = x.values[seen]
        rule = best_range(values, missing[seen])
        holds = seen & rule.holds(x.values)
        if not (holds.any() and (_is_time(x, values) or _is_code(values))):
            return None
        state = _range_in_words(x, values, rule)
    else:
        return None
    return Condition(holds, seen, f"{name(variable.subject)} is {state}")


def either(
    first: Profile, known: Condition, second: Profile, subject: Hashable, missing: Bools
) -> Profile:
    """The rule of two conditions.

    `second` is a rule in the rows where `known` does not hold, and `subject` is its column.
    """
    size, hits = n_true(known.holds), n_true(known.holds & missing)
    return first._replace(
        where=f"{known.where}, or where {second.where}",
        inside=(hits + second.n_ruled) / (size + second.n_ruled / second.inside),
        outside=second.outside,
        by_design=True,
        n_ruled=hits + second.n_ruled,
        n_unseen=first.n_unseen + second.n_unseen,
        also=(subject,),
    )


def _of_labels(x: Column, codes: Ints, missing: Bools, level: str, rising: bool) -> Profile:
    ticks = [*x.levels, "(other)"]
    rows, lacking = _counts(codes, missing, len(ticks))
    used = np.flatnonzero(rows)
    ticks, rows, lacking = [ticks[k] for k in used], rows[used], lacking[used]
    chosen = lacking >= _NEARLY_ALWAYS * rows
    by_design = _is_rule(lacking[chosen].sum(), rows[chosen].sum(), missing)
    if not by_design:
        chosen = (np.array(ticks) == level) == rising
    state = _labels_in_words(ticks, rows, chosen)
    where = f"{name(x.name)} is {'in ' * (x.kind == 'quartile')}{state}"
    n_ruled = int(lacking[chosen].sum()) * by_design
    return Profile(ticks, lacking, rows, where, *_shares(lacking, rows, chosen), by_design, n_ruled)


def _labels_in_words(ticks: Sequence[str], rows: Ints, chosen: Bools) -> str:
    """The chosen labels, or else the others; of a long list, the commonest few."""
    order = np.argsort(-rows, kind="stable") if len(rows) > _MOST_LABELS else range(len(rows))
    inside, others = ([shorten(ticks[k]) for k in order if chosen[k] == side] for side in (1, 0))
    is_long = len(others) > _MOST_LABELS
    negated = not is_long and (len(inside) > len(others) or "(other)" in inside)
    labels = others if negated else inside
    if len(labels) > _MOST_LABELS or "(other)" in labels:
        named = [label for label in labels if label != "(other)"][: _MOST_LABELS - 2]
        labels = [*named, "one of certain rarer labels"]
    return f"{'not ' * negated}{words(labels, 'or')}"


def _of_number(x: Column, values: Array, missing: Bools, curved: bool, rising: bool) -> Profile:
    def text(value: float) -> str:
        return one_value(x.origin + x.unit * float(value), x.kind)

    some = np.sort(values[:: len(values) // _MOST_ROWS + 1])
    ordered = np.concatenate([values.min(keepdims=True), some, values.max(keepdims=True)])
    distinct = ordered[np.append(True, ordered[1:] != ordered[:-1])]
    n_bins = 14 if curved and len(values) >= 400 else _BINS
    lows = distinct
    if len(distinct) > n_bins:
        above_least = distinct[1] if some[len(some) // n_bins] == distinct[0] else distinct[0]
        lows = np.unique(
            np.r_[distinct[0], above_least, some[np.arange(1, n_bins) * len(some) // n_bins]]
        )
    highs = np.r_[distinct[np.searchsorted(distinct, lows[1:]) - 1], distinct[-1]]
    ticks = [
        text(a) if a == b else f"{text(a)} to {text(b)}" for a, b in zip(lows, highs, strict=True)
    ]
    bins = np.zeros(len(values), dtype=np.int8)
    for low in lows[1:]:
        bins += values >= low
    rows, lacking = _counts(bins, missing, len(lows))
    if curved:
        high = _high_bins(lacking, rows)
        state = _ranges(high, rows, [text(v) for v in lows], [text(v) for v in highs])
        return Profile(
            ticks, lacking, rows, f"{name(x.name)} is {state}", *_shares(lacking, rows, high)
        )

    binned = Profile(ticks, lacking, rows)
    # A rule that holds most of the missing values fills at least a good part of some bin.
    if (lacking >= np.minimum(0.9 * rows, missing.sum() / 4)).any():
        ruled = _ruled(binned, x, values, missing)
        if ruled:
            return ruled
    if len(distinct) > 2:
        return binned
    extreme = distinct[-1 if rising else 0]
    where = f"{name(x.name)} is {text(extreme)}"
    return Profile(ticks, lacking, rows, where, *_shares(lacking, rows, distinct == extreme))


def _ruled(binned: Profile, x: Column, values: Array, missing: Bools) -> Profile | None:
    """The profile with its best rule, if that holds and sets in at once."""
    if (step := n_true(missing) // _MOST_ROWS) > 1:  # a sample spares a tall column its sorting
        some, lacks = values[::step], missing[::step]
        if 4 * n_true(lacks & best_range(some, lacks).holds(some)) < n_true(lacks):
            return None
    rule = best_range(values, missing)
    inside = rule.holds(values)
    hits, size = n_true(missing & inside), n_true(inside)
    if not _is_rule(hits, size, missing):
        return None
    rest, lacks = values[~inside].astype(float), missing[~inside]
    distance = np.minimum(np.abs(rest - rule.low), np.abs(rest - rule.high))
    count = min(max(len(rest) // 20, _LEAST_NEAR), len(rest)) - 1
    near = distance <= np.partition(distance, count)[count]
    if lacks[near].mean() > lacks.mean() + _STEEP:
        return None
    # A threshold on a measurement, as when a sensor fails in the heat, hides values that exist.
    # One value that stands apart, such as an area of 0, is a state like any label.
    is_state = not rule.beyond and n_true(values == rule.low) >= (1 - _FEW) * size
    by_design = is_state or _is_time(x, values) or _is_code(values)
    # Any other rule is found among so many that it must be nearly the whole story.
    has_one_limit = not rule.beyond and (rule.low == values.min() or rule.high == values.max())
    if lacks.mean() > _FEW and not (_is_time(x, values) or (by_design and has_one_limit)):
        return None
    return binned._replace(
        where=f"{name(x.name)} is {_range_in_words(x, values, rule)}",
        inside=hits / size,
        outside=float(lacks.mean()),
        by_design=by_design,
        n_ruled=hits,
    )


def _is_time(x: Column, values: Array) -> bool:
    """A date, a year or an age, in which a study's plan may well be written."""
    if x.kind in ("date", "duration") or is_counted(x.name):
        return True
    return bool(are_years(values.min(), values.max())) and not (values[:_MOST_ROWS] % 1).any()


def _is_code(values: Array) -> bool:
    some = values[:: len(values) // _MOST_ROWS + 1]
    distinct = np.unique(some).astype(float)
    return len(distinct) <= (_BINS if (distinct % 1).any() else min(_MOST_CODES, len(some) / 3))


def _range_in_words(x: Column, values: Array, rule: Range) -> str:
    low, high = (one_value(x.origin + x.unit * float(v), x.kind) for v in rule[:2])
    less, more = ("earlier", "later") if x.kind == "date" else ("less", "more")
    if rule.beyond:
        return f"not {low}" if rule.low == rule.high else f"outside {low} to {high}"
    if rule.low == rule.high:
        return low
    if rule.low == values.min():
        return f"{high} or {less}"
    return f"{low} or {more}" if rule.high == values.max() else f"between {low} and {high}"


def by_position(found: Profile, missing: Bools) -> Profile:
    """The profile with the stretch of rows where the missing values are, in place of its rule."""
    stretch, n = densest_stretch(missing), len(missing)
    hits, size = n_true(missing[stretch]), stretch.stop - stretch.start
    where = f"rows {stretch.start + 1:,} to {stretch.stop:,}"
    if size == 1:
        where = f"row {stretch.stop:,}"
    elif stretch.start == 0 or stretch.stop == n:
        where = f"the {'last' if stretch.start else 'first'} {size:,} rows"
    return found._replace(
        where=where,
        inside=hits / size,
        outside=(n_true(missing) - hits) / max(n - size, 1),
        by_design=False,
        n_ruled=hits * _is_rule(hits, size, missing),
        n_unseen=0,
        is_position=True,
    )


def _high_bins(lacking: Ints, rows: Ints) -> Bools:
    """Where a quartic in the rank, fitted to the bins, is well above the overall share."""
    middle = (np.cumsum(rows) - rows / 2) / rows.sum()
    curve = np.polynomial.Legendre.fit(middle, lacking / rows, min(4, len(rows) - 1), w=rows**0.5)
    excess = curve(middle) - lacking.sum() / rows.sum()
    high: Bools = excess > 0.2 * excess.max()
    return high


def _ranges(high: Bools, rows: Ints, lows: Sequence[str], highs: Sequence[str]) -> str:
    states = []
    for start, stop in np.flatnonzero(np.diff(np.r_[False, high, False])).reshape(-1, 2):
        very = "very " * bool(rows[start:stop].sum() < rows.sum() / 3)
        if start == 0 or stop == len(high):
            states.append(very + ("low" if start == 0 else "high"))
        elif lows[start] == highs[stop - 1]:
            states.append(lows[start])
        else:
            states.append(f"between {lows[start]} and {highs[stop - 1]}")
    return words(states, "or")


def _of_product(factors: Sequence[Column], seen: Bools, missing: Bools) -> Profile:
    (a, b), sides, states = (name(x.name) for x in factors), [], []
    for x in factors:
        values = x.values[seen]
        median = np.median(values[:: len(values) // _MOST_ROWS + 1].astype(float))
        upper = values > median
        sides.append(upper if upper.mean() > np.mean(values < median) else values >= median)
        level = None if x.level is None else shorten(x.level)
        states.append(("low", "high") if level is None else (f"not {level}", level))
    rows, lacking = _counts(2 * sides[0] + sides[1], missing, 4)
    cells = [(states[0][k // 2], states[1][k % 2]) for k in range(4)]
    rates = lacking / np.maximum(rows, 1)
    first, second, third, _ = order = np.argsort(-rates)
    alone = first + second != 3 or rates[first] - rates[second] > rates[second] - rates[third]
    chosen = [cells[k] for k in sorted(order[: 2 - alone], reverse=True)]
    where = ", or ".join(f"{a} is {s} and {b} is {t}" for s, t in chosen)
    if all(s == t for s, t in chosen):
        where = f"{a} and {b} are " + " or ".join(f"both {s}" for s, _ in chosen)
    shares = _shares(lacking, rows, np.array([cell in chosen for cell in cells]))
    return Profile([f"{s}, {t}" for s, t in cells], lacking, rows, where, *shares)


def _counts(bins: Array, missing: Bools, size: int) -> tuple[Ints, Ints]:
    cells = np.bincount(2 * bins.astype(np.intp) + missing, minlength=2 * size).reshape(-1, 2)
    return cells.sum(axis=1), cells[:, 1]


def _shares(lacking: Ints, rows: Ints, chosen: Bools) -> tuple[float, float]:
    inside, outside = (float(lacking[c].sum() / max(rows[c].sum(), 1)) for c in (chosen, ~chosen))
    return inside, outside


def _is_rule(hits: int, size: int, missing: Bools) -> bool:
    total = int(missing.sum())
    mostly = 2 * hits >= total and 2 * (total - hits) < len(missing) - size
    # Where nearly all is missing, any rows are; the rule must also leave out the observed ones.
    exceptions = min((1 - _NEARLY_ALWAYS) * size, _FEW * (len(missing) - total))
    return bool(size >= _LEAST_DESIGNED and size - hits <= exceptions and mostly)
