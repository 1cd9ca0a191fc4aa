"""What is left of a variable once the given columns are known.

A variable is regressed on splines of the given numbers and on all levels of the given labels, with
an intercept for each stratum of neighbouring rows, which takes out most of their interactions.
"""

from __future__ import annotations

from collections.abc import Container, Sequence
from dataclasses import replace
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from pdmcar._chunks import chunks
from pdmcar._column import Column
from pdmcar._design.given_regression import Regression
from pdmcar._table.ranks import quick_ranks
from pdmcar._table.table import Table, reject_infinity
from pdmcar._types import Array, Bools, Floats, Ints

# A stratum's intercept costs one row's worth of evidence, so this loses at most an eighth.
_LEAST_STRATUM = 8
# Sums over so many strata stay in the processor's cache.
_MOST_STRATA = 16_000
# A number with no more values than this, such as a month or a rating, counts as a label.
_FEW_VALUES = 12
# A run of this many missing values, unbroken by an observed one, is taken for a rule.
_LEAST_RULED = 8


class Adjustment:
    """The given columns, which have no missing values. Their order does not matter.

    `unit` rows count as one. A stratum that was a single cluster would hide all that it shares.
    """

    def __init__(self, given: Sequence[Column], unit: float = 1.0) -> None:
        self.unit = unit
        self._given = given = sorted(given, key=lambda x: str(x.name))
        self.numbers = [x.values for x in given if x.is_number]
        self.labels = [x.codes.astype(np.intp) for x in given if x.is_label]
        self.n = len((self.numbers + self.labels)[0])
        self.ranks: list[Floats] = []  # of the numbers that have many values
        self._continuous: list[Array] = []  # those numbers
        self.ordinal: list[Ints] = []  # the codes of the others
        for values in self.numbers:
            if len(pd.unique(values[:2000])) <= _FEW_VALUES >= len(pd.unique(values)):
                self.ordinal.append(pd.factorize(values, sort=True)[0])
            else:
                self._continuous.append(values)
                self.ranks.append(quick_ranks(values, np.zeros(self.n, dtype=bool), 0.003))
        self._codes = sorted(self.labels + self.ordinal, key=lambda codes: -codes.max())

    @property
    def strata(self) -> Ints:
        """Each row's stratum: the cells of the labels, split at the mean ranks while they can."""
        return self._stratified[0]

    @cached_property
    def finest(self) -> list[Ints]:
        """Cells of as few as two rows, for a rule that differs from one level to the next.

        No tree has leaves enough for that. There are none if no label is given.
        """
        if not self._codes:
            return []
        return [self._cells(self.n * max(2 / 3 / self.unit, 1 / 3), 2 * self.unit)[0]]

    @property
    def is_exact(self) -> bool:
        """Whether the rows of each stratum agree in all the given columns."""
        return not (self.ranks or self._stratified[1])

    @property
    def converged(self) -> bool:
        """Whether every regression so far has reached its solution."""
        return self._regression.converged

    def residuals(self, x: Floats, holes: Bools) -> Floats:
        """Variables × rows, adjusted over the rows that have them, and 0 on the others."""
        return self._regression.residuals(x, holes)

    def with_labels(self, places: Container[int]) -> Adjustment:
        """With a level for each value of the numbers at these places in `numbers`."""
        given: list[Column] = [x for x in self._given if x.is_label]
        for k, x in enumerate(x for x in self._given if x.is_number):
            given.append(
                Column.of_labels(x.name, pd.factorize(x.values)[0], ()) if k in places else x
            )
        return Adjustment(given, self.unit)

    def adjusted(self, table: Table) -> Table:
        """The table with each variable as its mean plus its residual."""
        reject_infinity(table)
        columns = []
        for j, column in enumerate(table.columns):
            holes, features = table.missing(j), list[Column]()
            for feature in column.features if not holes.all() else ():
                for x in feature.numbers():
                    mean = float(x.values.mean(where=~holes, dtype=float))
                    left = self.residuals(x.values[None], holes)[0]
                    features.append(replace(x, values=left, origin=x.origin + x.unit * mean))
            columns.append(column.with_features(features) if features else column)
        return replace(table, columns=columns)

    def explains(self, holes: Bools) -> bool:
        """Whether the given columns say exactly where these values are missing."""
        fewer = holes if 2 * np.count_nonzero(holes) < self.n else ~holes
        if not fewer.any():
            return False
        for cells in (self.strata, *self._codes):
            inside = np.bincount(cells, fewer)
            is_fine = len(inside) > self.n / 3
            if not is_fine and ((inside == 0) | (inside == np.bincount(cells))).all():
                return True
        if np.count_nonzero(fewer) < _LEAST_RULED:
            return False
        return any(_is_range(x, rows) for x in self.numbers for rows in (fewer, ~fewer))

    @cached_property
    def _stratified(self) -> tuple[Ints, list[Ints]]:
        """Crossing the labels may cost up to a third of the rows' evidence."""
        return self._cells(self.n / 3, max(_LEAST_STRATUM * self.unit, self.n // _MOST_STRATA))

    def _cells(self, most: float, least: float) -> tuple[Ints, list[Ints]]:
        """Each row's cell, and the labels that are not constant within the cells.

        The label with most levels always forms cells, and others cross it while that makes no more
        than `most`. Numbers split them while both halves keep `least` rows.
        """
        stratum, axes = np.zeros(self.n, dtype=np.intp), list(self.ranks)
        uncrossed = []
        for codes in self._codes:
            cells = pd.factorize(stratum * (codes.max() + 1) + codes)[0]
            if codes is self._codes[0] or cells.max() <= max(most, stratum.max()):
                stratum = cells
            else:
                uncrossed.append(codes)
                axes += [codes.astype(float) for other in self.ordinal if other is codes]
        return _halved(stratum, axes, least), uncrossed

    @cached_property
    def _regression(self) -> Regression:
        return Regression(self.strata, None if self.is_exact else self._terms())

    def _terms(self) -> Any:
        """Sparse rows × terms: linear splines of the ranks with about n^¼ knots, and dummies."""
        from scipy import sparse  # slow to import

        uncrossed = self._stratified[1]
        shape = self.n, 3 * len(self.ranks) + len(uncrossed)
        index = np.int32 if shape[0] * shape[1] < 1 << 31 else np.int64
        terms, weights = np.empty(shape, dtype=index), np.ones(shape)
        pieces = int(np.ceil(self.n**0.25))
        widths = [pieces + 2] * len(self.ranks) + [int(codes.max()) + 1 for codes in uncrossed]
        firsts = np.cumsum([0, *widths], dtype=index)
        # Splines of ranks are flat in a long tail, where a linear relation is strongest.
        lines = [values - values.mean(dtype=float) for values in self._continuous]
        for line in lines:
            line /= max(line.max(), -line.min())
        for rows in chunks(self.n, 1 << 12):  # pieces stay in the processor's cache
            term, weight = terms[rows].T, weights[rows].T
            for k, (ranks, line) in enumerate(zip(self.ranks, lines, strict=True)):
                piece = np.minimum((ranks[rows] * pieces).astype(np.int32), pieces - 1)
                along = ranks[rows] * pieces - piece
                term[3 * k], weight[3 * k] = firsts[k] + piece, 1 - along
                term[3 * k + 1], weight[3 * k + 1] = firsts[k] + piece + 1, along
                term[3 * k + 2], weight[3 * k + 2] = firsts[k] + pieces + 1, line[rows]
            for k, codes in enumerate(uncrossed):
                term[3 * len(lines) + k] = firsts[len(lines) + k] + codes[rows]
        starts = np.arange(self.n + 1, dtype=index) * shape[1]
        return sparse.csr_array((weights.ravel(), terms.ravel(), starts), (self.n, firsts[-1]))


def _halved(stratum: Ints, axes: Sequence[Floats], least: float) -> Ints:
    """Split each stratum at its mean of each axis in turn, while both halves keep `least` rows."""
    sizes, idle, turn = np.bincount(stratum), 0, 0
    while idle < len(axes) and sizes.max() >= 2 * least:
        axis = axes[turn % len(axes)]
        upper = axis > (np.bincount(stratum, axis) / sizes).take(stratum)
        half = 2 * stratum + upper
        halves = np.bincount(half, minlength=2 * len(sizes)).reshape(-1, 2)
        split = halves.min(axis=1) >= least
        number = np.cumsum(np.column_stack([np.ones_like(split), split]).ravel()) - 1
        stratum, sizes = number.take(half), np.bincount(number, halves.ravel()).astype(int)
        idle, turn = 0 if split.any() else idle + 1, turn + 1
    return stratum


def _is_range(values: Array, rows: Bools) -> bool:
    """Whether `rows` are all the rows whose value lies between two limits."""
    early = values[:2000][rows[:2000]]
    if len(early) and (~rows[:2000] & _between(values[:2000], early)).any():
        return False
    return not (~rows & _between(values, values[rows])).any()


def _between(values: Array, others: Array) -> Bools:
    inside: Bools = (values >= others.min()) & (values <= others.max())
    return inside
