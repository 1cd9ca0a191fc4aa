"""Whether clusters or time that were not declared could account for a rejection.

A pair's variance grows by Kish's design effect where both its values and its missingness are
alike within groups of rows. Only the missingness that the pair itself leaves unexplained counts,
so a table that is sorted or grouped by a true cause keeps its verdict.
"""

from __future__ import annotations

import math
from collections.abc import Iterator, Sequence
from functools import cached_property
from typing import NamedTuple, cast

import numpy as np

from pdmcar._calibration.search.closed import pair_tails
from pdmcar._design.structure import Clusters, Times, shown_structure
from pdmcar._methods.doubts import Doubt
from pdmcar._reading.columns import Numbers
from pdmcar._table.ranks import quick_ranks
from pdmcar._table.source import MemorySource
from pdmcar._table.table import ALL, Table
from pdmcar._tails import chi2_tail
from pdmcar._types import Array, Bools, Floats, Ints, Rows, n_true

_LEAST_EFFECT = 1.25
# The order of the rows alone may mean nothing, so it must matter more.
_LEAST_EFFECT_OF_ORDER = 3.0
_CLEARLY = 0.005
_NOTHING_LEFT = 0.02
_STRETCHES = (12, 40, 150)
_LEAST_SPANS, _SPAN_ROWS = 16, 3
_RUNS = 0.5  # missing values come in runs if they start and stop this much as often as by chance
_LEEWAY = 3.0  # for the error of an inflation that few spans tell
_SAMPLE = 12_000
_SAMPLED_MISSING = 300


class Suspect(NamedTuple):
    """A strong pair: the table's variable and column, and what the search made of it."""

    variable: int
    column: int
    z: float
    gamma: float


class _Pair:
    """On a sample of the rows if there are many. z and γ are those of all the rows."""

    def __init__(self, table: Table, rows: Rows, suspect: Suspect) -> None:
        numbers, holes = table.values(suspect.variable)
        x, holes = numbers.values[rows], holes[rows]
        self.rows = np.flatnonzero(~holes) if holes.any() else slice(None)
        x = (quick_ranks(x, holes) if x.dtype != bool else x)[self.rows]
        self.x = (x - x.mean()) / (x.std() or 1.0) if len(x) else x
        self.g = table.missing(suspect.column, rows)[self.rows].astype(float)
        self.g -= self.g.sum() / max(len(x), 1)
        self.z, self.gamma, self._scale = suspect.z, suspect.gamma, table.n_rows / len(holes)
        self._table, self._suspect = table, suspect

    @cached_property
    def left(self) -> Floats:
        """The missingness, less a cubic in the values."""
        square = self.x * self.x
        terms = np.array([np.ones(len(square)), self.x, square, square * self.x])
        slopes = np.linalg.lstsq(terms @ terms.T, terms @ self.g, rcond=1e-10)[0]
        left: Floats = self.g - slopes @ terms
        return left

    @property
    def is_sorted(self) -> bool:
        steps = np.diff(self.x)
        return min(n_true(steps > 0), n_true(steps < 0)) <= 1

    def design_effect(self, groups: Ints) -> float:
        """1 unless the unexplained missingness clearly differs between the groups."""
        from scipy.special import fdtrc  # slow to import

        groups, x = groups[self.rows], self.x
        keyed = np.flatnonzero(groups >= 0) if groups.min() < 0 else slice(None)
        groups, x = groups[keyed], x[keyed]
        sizes, n = np.bincount(groups), len(x)
        k = n_true(sizes)
        if not 4 < k < n - 4 or not 0 < n_true(self.g[keyed] > 0) < n:
            return 1.0
        reach = 1 + self._scale * float(np.square(np.bincount(groups, x)).sum() - x @ x) / n
        if reach <= _LEAST_EFFECT:
            return 1.0
        left = self.left[keyed] - self.left[keyed].mean()
        total = float(left @ left)
        between = float((np.bincount(groups, left) ** 2 / np.maximum(sizes, 1)).sum())
        if total < _NOTHING_LEFT * (self.g @ self.g):
            return 1.0
        within = max(total - between, 1e-9 * total) / (n - k)
        if fdtrc(k - 1, n - k, between / (k - 1) / within) > _CLEARLY:
            return 1.0
        between /= k - 3
        size = (n - sizes @ sizes / n) / (k - 1)
        return 1 + (reach - 1) * float((between - within) / (between + (size - 1) * within))

    def serial_effect(self, spans: Ints) -> float:
        """The variance of the score's sums over spans of time, against that of single rows.

        Outages have lengths of their own, so the spans are doubled again and again. A sample of
        the rows would break them up.
        """
        if self._scale > 1:
            return _Pair(self._table, ALL, self._suspect).serial_effect(spans)
        if self.left @ self.left <= _NOTHING_LEFT * (self.g @ self.g):
            return 1.0
        spans = spans[self.rows]
        effect = _inflation(self.x * self.left, spans)
        if effect <= _LEAST_EFFECT:
            return effect
        # Values that are alike only in being beside missing ones are the evidence itself.
        rest = self.x - self.g * (self.g @ self.x) / (self.g @ self.g)
        return min(effect, _inflation(rest, spans) * _LEEWAY - _LEEWAY + 1)

    def log_tail(self, effect: float) -> float:
        z, gamma = np.array([[self.z / effect**0.5]]), np.array([[self.gamma * effect**0.5]])
        return float(pair_tails(z, gamma)[0, 0])


def undeclared_doubts(
    table: Table,
    strongest: Sequence[Suspect],
    source: MemorySource,
    threshold: float,
) -> list[Doubt]:
    """A pair's p-value below `threshold` is overwhelming."""
    n, rows = table.n_rows, cast(Rows, ALL)
    missing = table.missing(strongest[0].column)
    lacking = n_true(missing)
    wanted = max(_SAMPLE, _SAMPLED_MISSING * n // min(lacking, n - lacking))
    if n > 1.5 * wanted:
        rows = np.sort(np.random.default_rng(0).choice(n, wanted, replace=False, shuffle=False))
    pairs = [_Pair(table, rows, strongest[0])]

    def could_change(structure: Clusters | Times, least: float) -> float:
        groupings = list(_groupings(structure))
        spans = _spans(*structure.fine) if isinstance(structure, Times) and structure.fine else None

        def effect_on(pair: _Pair) -> float:
            serial = 1.0 if spans is None else pair.serial_effect(spans)
            return max(serial, *map(pair.design_effect, groupings))

        effect = effect_on(pairs[0])
        if effect < least or pairs[0].log_tail(effect) < math.log(threshold):
            return 0.0
        pairs.extend(_Pair(table, rows, pair) for pair in strongest[len(pairs) :])
        stands = any(pair.log_tail(effect_on(pair)) < math.log(threshold) for pair in pairs[1:])
        return 0.0 if stands else effect

    found = [(could_change(shown, _LEAST_EFFECT), shown) for shown in shown_structure(source, rows)]
    effect, structure = max(found, key=lambda item: item[0], default=(0.0, None))
    if effect and structure is not None:
        return [_doubt(structure)]
    has_runs = n_true(missing[1:] != missing[:-1]) < _RUNS * 2 * lacking * (1 - lacking / n)
    places = np.arange(n)
    order = Times(None, places[rows] / n, (places, np.zeros(n, dtype=bool)) if has_runs else None)
    if pairs[0].is_sorted or not could_change(order, _LEAST_EFFECT_OF_ORDER):
        return []
    if any(pair.is_sorted for pair in pairs) or _sorts_the_rows(table, strongest[0].column):
        return []
    return [
        Doubt(
            "neighbouring rows are alike, both in their values and in what they lack",
            remedy="If they are a time series, pass time= or calibration='shift'. If they come in "
            "groups, pass cluster=.",
        )
    ]


def _groupings(structure: Clusters | Times) -> Iterator[Ints]:
    if isinstance(structure, Clusters):
        yield structure.codes
    else:
        yield from (np.floor(structure.ranks * k).astype(np.intp) for k in _STRETCHES)


def _inflation(terms: Floats, spans: Ints) -> float:
    """The most by which sums over spans clearly vary more than independent terms' would."""
    sums, squares = (np.bincount(spans + 1, w, 2)[1:] for w in (terms, terms * terms))
    total, most = float(squares.sum()), 1.0
    while n_true(squares) >= _LEAST_SPANS:
        ratio, df = float(sums @ sums) / total, total**2 / float(squares @ squares)
        if ratio > most and chi2_tail(ratio * df, df) < _CLEARLY / 5:
            most = ratio
        starts = np.arange(0, len(sums), 2)
        sums, squares = np.add.reduceat(sums, starts), np.add.reduceat(squares, starts)
    return most


def _sorts_the_rows(table: Table, column: int) -> bool:
    """Whether a column's values are in order, with its missing ones all at one end."""
    missing, x = table.missing(column), next(iter(table.columns[column].features), None)
    if x is None or n_true(missing[1:] != missing[:-1]) > 1:
        return False
    values = (x.values if isinstance(x, Numbers) else x.codes)[~missing]
    rises, falls = n_true(values[1:] > values[:-1]), n_true(values[1:] < values[:-1])
    return min(rises, falls) == 0 < max(rises, falls)


def _spans(times: Array, holes: Bools) -> Ints:
    """Each row's span of time, of a few rows on average; -1 where the time is missing."""
    seen = times[~holes].astype(float)
    spans = np.full(len(times), -1)
    spans[~holes] = (seen - seen.min()) * (len(seen) / _SPAN_ROWS / np.ptp(seen))
    return spans


def _doubt(structure: Clusters | Times) -> Doubt:
    label = repr(structure.label)
    quoted = label.replace("{", "{{").replace("}", "}}")
    if isinstance(structure, Clusters):
        cause = f"rows with the same {quoted} are alike, which could account for the evidence"
        return Doubt(cause, remedy=f"If they belong together, pass cluster={label}.")
    cause = f"rows that are close in {quoted} are alike, which could account for the evidence"
    return Doubt(cause, remedy=f"If they are a time series, pass time={label}.")
