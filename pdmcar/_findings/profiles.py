"""How the share of missing values runs over a variable's levels or range, and where it is high."""

from __future__ import annotations

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from pdmcar._findings.values import one_value
from pdmcar._reading.columns import Labels, Numbers, Variable
from pdmcar._table.table import Table
from pdmcar._types import Array, Bools, Ints, n_true
from pdmcar._wording import name, words

_BINS = 10
_MOST_ROWS = 8192
# Missing by design: nearly always in some rows, which hold most of the missing values.
_NEARLY_ALWAYS = 0.95
_LEAST_DESIGNED = 10


class Profile(NamedTuple):
    """Counts by bin, never rows. `where` completes "missing in `inside` of rows where"."""

    ticks: list[str]
    n_missing: Ints
    n_rows: Ints
    where: str = ""
    inside: float = 0.0
    outside: float = 0.0
    by_design: bool = False
    givable: bool = True  # whether the variable can be given without the loss of rows


def profile(
    table: Table, variable: Variable, sources: Sequence[int], column: int, rising: bool
) -> Profile:
    """`sources` are the table's variables behind a row of the findings: one, or two factors."""
    read = [table.values(u) for u in sources]
    missing = table.missing(column)
    seen = ~np.any([holes for _, holes in read], axis=0)
    if variable.kind == "product":
        return _of_product([x for x, _ in read], seen, missing[seen])
    if variable.kind in ("level", "quartile"):
        labels = next(
            x
            for x in table.columns[variable.column].features
            if isinstance(x, Labels) and x.name == variable.subject
        )
        return _of_labels(labels, labels.codes[seen], missing[seen], variable.level, rising)
    x = read[0][0]
    return _of_number(x, x.values[seen], missing[seen], variable.kind == "curve", rising)


def _of_labels(x: Labels, codes: Ints, missing: Bools, level: str, rising: bool) -> Profile:
    ticks = [*x.levels, "(other)"]
    rows, lacking = _counts(codes, missing, len(ticks))
    used = np.flatnonzero(rows)
    ticks, rows, lacking = [ticks[k] for k in used], rows[used], lacking[used]
    chosen = lacking >= _NEARLY_ALWAYS * rows
    by_design = _is_design(lacking[chosen].sum(), rows[chosen].sum(), missing)
    if not by_design:
        chosen = (np.array(ticks) == level) == rising
    inside, others = (
        [t for t, c in zip(ticks, chosen, strict=True) if c == side] for side in (1, 0)
    )
    state = words(inside, "or")
    if len(inside) > len(others) or "(other)" in inside:
        state = f"not {words(others, 'or')}"
    where = f"{name(x.name)} is {'in ' * (x.kind == 'quartile')}{state}"
    return Profile(ticks, lacking, rows, where, *_shares(lacking, rows, chosen), by_design)


def _of_number(x: Numbers, values: Array, missing: Bools, curved: bool, rising: bool) -> Profile:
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

    end, extreme = (-1, distinct[-1]) if rising else (0, distinct[0])
    if lacking[end] >= min(0.9 * rows[end], missing.sum() / 2):
        inside, limit = _designed_range(values, missing, rising)
        hits, size = n_true(missing & inside), n_true(inside)
        if _is_design(hits, size, missing):
            beyond = ("later", "earlier") if x.kind == "date" else ("more", "less")
            state = text(limit) + ("" if limit == extreme else f" or {beyond[not rising]}")
            rest = (missing.sum() - hits) / (len(values) - size)
            return Profile(
                ticks, lacking, rows, f"{name(x.name)} is {state}", hits / size, rest, True
            )
    if len(distinct) > 2:
        return Profile(ticks, lacking, rows)
    where = f"{name(x.name)} is {text(extreme)}"
    return Profile(ticks, lacking, rows, where, *_shares(lacking, rows, distinct == extreme))


def _designed_range(values: Array, missing: Bools, rising: bool) -> tuple[Bools, float]:
    """The stretch at one end of the values in which missing ones most outweigh the others."""
    limits, lacking = np.unique(values[missing], return_counts=True)
    observed = np.sort(values[~missing])
    if rising:
        hits, misses = np.cumsum(lacking[::-1])[::-1], len(observed) - observed.searchsorted(limits)
    else:
        hits, misses = np.cumsum(lacking), observed.searchsorted(limits, "right")
    limit = limits[np.argmax(hits - 4 * misses)]
    return values >= limit if rising else values <= limit, limit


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


def _of_product(factors: Sequence[Numbers], seen: Bools, missing: Bools) -> Profile:
    (a, b), sides, states = (name(x.name) for x in factors), [], []
    for x in factors:
        values = x.values[seen]
        median = np.median(values[:: len(values) // _MOST_ROWS + 1].astype(float))
        upper = values > median
        sides.append(upper if upper.mean() > np.mean(values < median) else values >= median)
        states.append(("low", "high") if x.level is None else (f"not {x.level}", x.level))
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
    return np.bincount(bins, minlength=size), np.bincount(bins[missing], minlength=size)


def _shares(lacking: Ints, rows: Ints, chosen: Bools) -> tuple[float, float]:
    inside, outside = (float(lacking[c].sum() / max(rows[c].sum(), 1)) for c in (chosen, ~chosen))
    return inside, outside


def _is_design(hits: int, size: int, missing: Bools) -> bool:
    total = int(missing.sum())
    mostly = 2 * hits >= total and 2 * (total - hits) < len(missing) - size
    return bool(size >= _LEAST_DESIGNED and hits >= _NEARLY_ALWAYS * size and mostly)
