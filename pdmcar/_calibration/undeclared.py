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
from pdmcar._encoding.ranks import quick_ranks
from pdmcar._encoding.source import MemorySource
from pdmcar._encoding.structure import Clusters, Times, shown_structure
from pdmcar._encoding.table import Table
from pdmcar._methods.doubts import Doubt
from pdmcar._types import Floats, Ints, Rows, n_true

_LEAST_EFFECT = 1.25
# The order of the rows alone may mean nothing, so it must matter more.
_LEAST_EFFECT_OF_ORDER = 3.0
_CLEARLY = 0.005
_STRETCHES = (12, 40, 150)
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
        if total < 0.02 * (self.g @ self.g):
            return 1.0
        within = max(total - between, 1e-9 * total) / (n - k)
        if fdtrc(k - 1, n - k, between / (k - 1) / within) > _CLEARLY:
            return 1.0
        between /= k - 3
        size = (n - sizes @ sizes / n) / (k - 1)
        return 1 + (reach - 1) * float((between - within) / (between + (size - 1) * within))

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
    n, rows = table.n_rows, cast(Rows, slice(None))
    lacking = n_true(table.missing(strongest[0].column))
    wanted = max(_SAMPLE, _SAMPLED_MISSING * n // min(lacking, n - lacking))
    if n > 1.5 * wanted:
        rows = np.sort(np.random.default_rng(0).choice(n, wanted, replace=False, shuffle=False))
    pairs = [_Pair(table, rows, strongest[0])]

    def could_change(groupings: list[Ints], least: float) -> float:
        effect = max(map(pairs[0].design_effect, groupings))
        if effect < least or pairs[0].log_tail(effect) < math.log(threshold):
            return 0.0
        pairs.extend(_Pair(table, rows, pair) for pair in strongest[len(pairs) :])
        tails = (p.log_tail(max(map(p.design_effect, groupings))) for p in pairs[1:])
        return 0.0 if min(tails, default=0.0) < math.log(threshold) else effect

    found = [
        (could_change(list(_groupings(structure)), _LEAST_EFFECT), structure)
        for structure in shown_structure(source, rows)
    ]
    effect, structure = max(found, key=lambda item: item[0], default=(0.0, None))
    if effect and structure is not None:
        return [_doubt(structure)]
    order = Times(None, np.arange(n)[rows] / n)
    if pairs[0].is_sorted or not could_change(list(_groupings(order)), _LEAST_EFFECT_OF_ORDER):
        return []
    if any(pair.is_sorted for pair in pairs):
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


def _doubt(structure: Clusters | Times) -> Doubt:
    label = repr(structure.label)
    quoted = label.replace("{", "{{").replace("}", "}}")
    if isinstance(structure, Clusters):
        cause = f"rows with the same {quoted} are alike, which could account for the evidence"
        return Doubt(cause, remedy=f"If they belong together, pass cluster={label}.")
    cause = f"rows that are close in {quoted} are alike, which could account for the evidence"
    return Doubt(cause, remedy=f"If they are a time series, pass time={label}.")
