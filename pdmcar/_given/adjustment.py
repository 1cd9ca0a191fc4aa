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

from pdmcar._column import Column
from pdmcar._given.regression import Regression
from pdmcar._methods.doubts import Doubt
from pdmcar._numerics import Groups, chunks
from pdmcar._table.ranks import quick_ranks
from pdmcar._table.table import Table, reject_infinity
from pdmcar._types import Array, Bools, Floats, Ints, n_true


class Adjustment:
    """The regression on the `given` columns, which have no missing values.

    Only their values count, and neither their names nor their order. `unit` rows count as one,
    since a stratum that was a single cluster would hide all that its rows share.

    Attributes
    ----------
    labels : list of (n,) arrays
        The codes of the given labels.
    numbers : list of (n,) arrays
        The values of the given numbers. Each is also in one of the next two lists.
    ordinal : list of (n,) arrays
        The codes of the numbers with few values, such as a month or a rating, which act as labels.
    ranks : list of (n,) arrays
        The ranks of the other numbers.
    """

    def __init__(self, given: Sequence[Column], unit: float = 1.0) -> None:
        self.given, self.unit, self.n = given, unit, len(given[0].values)
        self.labels = [x.codes.astype(np.intp) for x in given if x.is_label]
        self.numbers = [x.values for x in given if x.is_number]
        # The strata depend on the order of the columns, so their values decide it.
        if len(given) > 1:
            self.labels.sort(key=_label_key)
            self.numbers.sort(key=_number_key)
        self.ordinal: list[Ints] = []
        self.ranks: list[Floats] = []
        self._continuous: list[Array] = []
        for values in self.numbers:
            if _has_few_values(values):
                self.ordinal.append(pd.factorize(values, sort=True)[0])
            else:
                self._continuous.append(values)
                self.ranks.append(quick_ranks(values, np.zeros(self.n, dtype=bool), 0.003))
        self._factors = sorted(self.labels + self.ordinal, key=lambda codes: -codes.max())

    def residuals(self, x: Floats, holes: Bools) -> Floats:
        """The residuals of x (k, n) over the rows that have it, and 0 at its `holes` (n,)."""
        return self._regression.residuals(x, holes)

    def adjusted(self, table: Table) -> Table:
        """The table with each variable as its mean plus its residual."""
        reject_infinity(table)
        columns = [self._adjusted(c, table.missing(j)) for j, c in enumerate(table.columns)]
        return replace(table, columns=columns)

    def readjusted(self, order: Ints | None, x: Floats, holes: Bools) -> Floats:
        """The residuals of x (n, k), whose rows are in `order`. Its values at the holes stay.

        This is for what a filter in time has made of a residual. Its changes take in the fitted
        values of its neighbours, which meet the effects on the missingness in the same rows.
        """
        back = slice(None) if order is None else np.argsort(order, kind="stable")
        left = self.residuals(x[back].T, holes[back]).T
        return np.where(holes[:, None], x, left if order is None else left[order])

    def explains(self, holes: Bools, *, min_run: int = 8) -> bool:
        """Whether levels, strata or a range of a number say exactly where values are missing.

        A range needs `min_run` rows on either side, since fewer can lie together by chance.
        """
        fewer = holes if 2 * n_true(holes) < self.n else ~holes
        if not fewer.any():
            return False
        for cells in (self.groups, *map(Groups, self._factors)):
            inside = cells.sum(fewer)
            # Cells of one or two rows are all or nothing by chance.
            if cells.n_groups <= self.n / 3 and ((inside == 0) | (inside == cells.sizes)).all():
                return True
        if n_true(fewer) < min_run:
            return False
        return any(_is_range(x, rows) for x in self.numbers for rows in (fewer, ~fewer))

    def doubts(self, *, min_rows_per_number: int = 30) -> list[Doubt]:
        """Why the regressions so far may have left some of the given columns' effects.

        At `min_rows_per_number`, false alarms are about twice as common as the level says.
        """
        doubts, n_numbers = [], len(self.ranks)
        if n_numbers > 1 and self.n < min_rows_per_number * n_numbers:
            doubts.append(Doubt("many-given", numbers=(self.n, n_numbers, min_rows_per_number)))
        if not self._regression.converged:
            doubts.append(Doubt("given-overlap"))
        return doubts

    def with_labels(self, places: Container[int]) -> Adjustment:
        """The adjustment with a level for each value of the `numbers` at these places."""
        given = [Column.of_labels(None, codes, ()) for codes in self.labels]
        for k, values in enumerate(self.numbers):
            if k in places:
                given.append(Column.of_labels(None, pd.factorize(values)[0], ()))
            else:
                given.append(Column.of_numbers(None, values))
        return Adjustment(given, self.unit)

    @property
    def groups(self) -> Groups:
        """The strata: the cells of the labels, split at the numbers' mean ranks while they can."""
        return self._stratified[0]

    @property
    def strata(self) -> Ints:
        """Each row's stratum."""
        return self.groups.codes

    @property
    def is_exact(self) -> bool:
        """Whether the rows of each stratum agree in all the given columns."""
        return not (self.ranks or self._stratified[1])

    @cached_property
    def finest_cells(self) -> Ints | None:
        """Cells of as few as two rows, or None if no label is given.

        They are for a rule that differs from level to level, for which no tree has leaves enough.
        """
        if not self._factors:
            return None
        max_cells = self.n * max(2 / 3 / self.unit, 1 / 3)
        return self._cells(max_cells=max_cells, min_size=2 * self.unit)[0].codes

    def _adjusted(self, column: Column, holes: Bools) -> Column:
        if holes.all() or not column.has_values:
            return column
        variables = []
        for x in (x for feature in column.features for x in feature.numbers()):
            mean = float(x.values.mean(where=~holes, dtype=float))
            left = self.residuals(x.values[None], holes)[0]
            variables.append(replace(x, values=left, origin=x.origin + x.unit * mean))
        return column.with_features(variables) if variables else column

    @cached_property
    def _stratified(self) -> tuple[Groups, list[Ints]]:
        # Each stratum costs one row's evidence, so the labels may cost a third and the numbers an
        # eighth. Sums over 16,000 strata still stay in the processor's cache.
        return self._cells(max_cells=self.n / 3, min_size=max(8 * self.unit, self.n // 16_000))

    def _cells(self, *, max_cells: float, min_size: float) -> tuple[Groups, list[Ints]]:
        """Cells of neighbouring rows, and the labels that are not constant within them.

        The label with most levels always forms cells, and others cross it while that makes no more
        than `max_cells`. Numbers split them while both halves keep `min_size` rows.
        """
        cells, axes = Groups(np.zeros(self.n, dtype=np.intp)), list(self.ranks)
        uncrossed = []
        for k, codes in enumerate(self._factors):
            crossed = cells.crossed(codes)
            if k == 0 or crossed.n_groups <= max(max_cells + 1, cells.n_groups):
                cells = crossed
                continue
            uncrossed.append(codes)
            if any(codes is other for other in self.ordinal):
                axes.append(codes.astype(float))
        return _split_at_means(cells, axes, min_size), uncrossed

    @cached_property
    def _regression(self) -> Regression:
        return Regression(self.groups, None if self.is_exact else self._terms())

    def _terms(self) -> Any:
        """Sparse rows × terms: linear splines of the ranks with about n^¼ knots, and dummies.

        Each number also enters as it is. Splines of ranks are flat in a long tail, where a linear
        relation is strongest.
        """
        from scipy import sparse  # slow to import

        uncrossed = self._stratified[1]
        shape = self.n, 3 * len(self.ranks) + len(uncrossed)
        index = np.int32 if shape[0] * shape[1] < 1 << 31 else np.int64
        terms, weights = np.empty(shape, dtype=index), np.ones(shape)
        pieces = int(np.ceil(self.n**0.25))
        widths = [pieces + 2] * len(self.ranks) + [int(codes.max()) + 1 for codes in uncrossed]
        firsts = np.cumsum([0, *widths], dtype=index)
        lines = [centred(values) for values in self._continuous]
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


def centred(values: Array) -> Floats:
    """Values less their mean, and scaled to at most 1, so that no square overflows or vanishes."""
    deviations: Floats = np.subtract(values, values.mean(dtype=float), dtype=float)
    deviations /= max(deviations.max(), -deviations.min()) or 1.0
    return deviations


def _has_few_values(values: Array, *, most: int = 12) -> bool:
    """A look at the first rows settles most columns."""
    return len(pd.unique(values[:2000])) <= most and len(pd.unique(values)) <= most


def _label_key(codes: Ints) -> tuple[list[int], list[int]]:
    """The sizes of a label's levels, and then, to settle a tie, which of the first rows agree."""
    return np.sort(Groups(codes).sizes).tolist(), pd.factorize(codes[:1000])[0].tolist()


def _number_key(values: Array) -> tuple[list[float], list[float]]:
    """Geary's ratio of the mean deviation to the standard deviation, and then the first rows.

    The unit, the origin and the order of the rows play no part in that ratio.
    """
    deviations = centred(values)
    ratio = np.abs(deviations).sum() / np.sqrt(len(values) * (deviations @ deviations) or 1.0)
    return [round(float(ratio), 7)], deviations[:1000].round(7).tolist()


def _split_at_means(cells: Groups, axes: Sequence[Floats], min_size: float) -> Groups:
    """Split each cell at its mean of each axis in turn, while both halves keep `min_size` rows."""
    codes, sizes = cells.codes, cells.sizes
    turn = turns_without_split = 0
    while turns_without_split < len(axes) and sizes.max() >= 2 * min_size:
        axis = axes[turn % len(axes)]
        is_upper = axis > (np.bincount(codes, axis) / sizes).take(codes)
        half = 2 * codes + is_upper
        half_sizes = np.bincount(half, minlength=2 * len(sizes))
        is_split = half_sizes.reshape(-1, 2).min(axis=1) >= min_size
        # A lower half always starts a new cell, and an upper half does if the split is kept.
        cell_of_half = np.cumsum(np.column_stack([np.ones_like(is_split), is_split]).ravel()) - 1
        codes, sizes = cell_of_half.take(half), np.bincount(cell_of_half, half_sizes).astype(int)
        turn += 1
        turns_without_split = 0 if is_split.any() else turns_without_split + 1
    return Groups(codes)


def _is_range(values: Array, rows: Bools) -> bool:
    """Whether `rows` are all the rows whose value lies between two limits."""

    def is_broken(values: Array, rows: Bools) -> bool:
        inside = values[rows]
        if not len(inside):
            return False
        return bool((~rows & (values >= inside.min()) & (values <= inside.max())).any())

    # A look at the first rows settles most columns.
    return not (is_broken(values[:2000], rows[:2000]) or is_broken(values, rows))
