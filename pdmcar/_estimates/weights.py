"""Weights under which the complete rows stand for the whole table.

The incomplete columns are taken from the fullest on. Each step weights the rows that also have the
next column to match those that have all before it, and a row's weight is the product of its steps.
"""

from __future__ import annotations

from collections.abc import Hashable, Sequence
from dataclasses import dataclass

import numpy as np

from pdmcar._errors import NotTestableError
from pdmcar._estimates.features import Block, Features
from pdmcar._estimates.selection import Selection, selected
from pdmcar._estimates.step import Step
from pdmcar._findings.identifiers import ids_of_rows
from pdmcar._table.table import Table
from pdmcar._types import Floats, Ints, n_true
from pdmcar._wording import columns, count


@dataclass(frozen=True)
class Weighting:
    """Its rows are sorted: the complete ones first, and last those that the first step drops."""

    order: Ints  # each sorted row's place in the table
    n_complete: int
    last_weights: Floats  # of a complete row its weight; of another, what it had when dropped
    features: Features
    steps: Sequence[Step]
    ids: Sequence[int] = ()  # the columns that were left out for holding ids
    crowded_out: Sequence[Block] = ()

    @classmethod
    def of(cls, table: Table, subset: Sequence[int], named: bool = True) -> Weighting:
        """For the rows that have all the columns at these positions. A `named` one is no id."""
        lacking = {j: n_true(table.missing(j)) for j in subset}
        # Names break ties, so that the order of the columns does not matter.
        incomplete = sorted(
            (j for j in subset if lacking[j]),
            key=lambda j: (lacking[j], str(table.layout.labels[j])),
        )
        n = table.n_rows
        if not incomplete:
            return cls(np.arange(n), n, np.ones(n), Features.of(table, [], np.arange(n)), [])
        valued = [j for j, column in enumerate(table.columns) if column.features]
        ids = [j for j in ids_of_rows(table) if not (named and j in lacking)]
        usable = [j for j in valued if j not in ids]
        left = _steps_left(table, incomplete, usable)
        ends = np.cumsum(np.bincount(left, minlength=len(incomplete) + 2)).tolist()
        if not ends[0]:
            raise NotTestableError(_none_complete(table, incomplete, lacking))
        order = np.argsort(left, kind="stable")
        features, weights = Features.of(table, usable, order), np.ones(n)
        steps, crowded_out = list[Step](), list[Block]()
        for column, n_kept, n_rows in zip(
            [None, *incomplete], ends[-2::-1], ends[:0:-1], strict=True
        ):
            if n_kept == n_rows:
                continue
            chosen = Selection([])
            if column is not None:
                chosen = selected(features, column, lacking, n_kept, n_rows)
            steps.append(Step.taken(features, chosen, weights[:n_rows], n_kept, column))
            crowded_out += chosen.crowded_out
        return cls(order, ends[0], weights, features, steps, ids, crowded_out)

    @property
    def n_rows(self) -> int:
        return len(self.order)

    @property
    def weights(self) -> Floats:
        return self.last_weights[: self.n_complete]

    @property
    def complete(self) -> Ints:
        """The places of the complete rows in the table, in rising order."""
        return self.order[: self.n_complete]

    @property
    def n_effective(self) -> float:
        """(Σ w)² / Σ w²: as many rows of equal weight would give as precise a mean."""
        return float(self.weights.sum() ** 2 / (self.weights @ self.weights))

    @property
    def balanced(self) -> list[Hashable]:
        """The columns that some step balances, in the table's order."""
        terms = [step.terms for step in self.steps]
        blocks = [b for t in terms for b in (*t.known, *(filling.block for filling in t.fillings))]
        labels = {block.column: block.label for block in blocks}
        return [labels[j] for j in sorted(labels)]

    def by_row(self) -> Floats:
        """In the table's order, with 0 for a dropped row."""
        weights = np.zeros(self.n_rows)
        if self.n_rows:
            weights[self.complete] = self.weights * (self.n_rows / self.weights.sum())
        return weights

    def influence(self, fixed: Floats) -> tuple[Floats, Floats]:
        """Every sorted row's influence on weighted estimates (estimates × rows).

        `fixed` has the complete rows' influence if the weights were given, and not estimated.
        The second array has the variance of each estimate that these influences miss.
        """
        influence, weights = np.zeros((len(fixed), self.n_rows)), self.last_weights.copy()
        influence[:, : self.n_complete] = fixed
        overfit = np.zeros(len(fixed))
        for step in reversed(self.steps):
            overfit += step.undo(influence, weights)
        return influence, overfit


def _steps_left(table: Table, incomplete: Sequence[int], usable: Sequence[int]) -> Ints:
    """For each row, the steps from the one that drops it on; 0 if it is complete.

    A step of its own, before all others, drops the rows that have no value to weight by.
    """
    dtype = np.min_scalar_type(len(incomplete) + 1)
    left, empty = np.zeros(table.n_rows, dtype), np.ones(table.n_rows, dtype=bool)
    for k, j in enumerate(reversed(incomplete), 1):
        np.maximum(left, table.missing(j) * dtype.type(k), out=left)
    for j in usable:
        empty &= table.missing(j)
    left[empty & (left > 0)] = len(incomplete) + 1
    return left


def _none_complete(table: Table, incomplete: Sequence[int], lacking: dict[int, int]) -> str:
    labels, n = table.layout.labels, table.n_rows
    if empty := [labels[j] for j in incomplete if lacking[j] == n]:
        return f"No row is complete, as there is no value at all in {columns(empty, 5)}."
    worst = incomplete[-1]
    return (
        f"No row has a value in all of {columns([labels[j] for j in incomplete], 5)}. Use fewer "
        f"columns: {labels[worst]!r} alone is missing in {count(lacking[worst], 'row')} of {n:,}."
    )
