"""Weights under which the complete rows stand for the whole table.

The incomplete columns are taken from the fullest on. Each step weights the rows that also have the
next column to match those that have all before it, and a row's weight is the product of its steps.
"""

from __future__ import annotations

from collections.abc import Collection, Iterator, Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from pdmcar._column import Column
from pdmcar._progress import SILENT, Progress
from pdmcar._types import Bools, Floats, Ints, n_true
from pdmcar._weights.features import Features
from pdmcar._weights.step import Step
from pdmcar._weights.terms import LEAST_SEEN, MOST_TERMS, NEARLY_KNOWN, Terms, choose_terms
from pdmcar._weights.tilt import RIDGE, Intercepts


@dataclass(frozen=True)
class Weighting:
    """Its rows are sorted: the complete ones first, and last those that the first step drops."""

    columns: Mapping[int, Column]  # those that may be balanced, in the table's order of rows
    order: Ints  # each sorted row's place in the table
    n_complete: int
    last_weights: Floats  # of a complete row its weight; of another, what it had when dropped
    features: Features
    steps: Sequence[Step]

    @classmethod
    def fit(
        cls,
        columns: Mapping[int, Column],
        missing: Mapping[int, Bools],
        start: Floats,
        *,
        analysed: Collection[int] = (),
        clusters: Ints | None = None,
        ridge: float = RIDGE,
        progress: Progress = SILENT,
    ) -> Weighting:
        """For the rows that are in none of the masks `missing`, of which there must be some.

        The keys of `columns` and `missing` are positions in one table, and the columns' holes are
        masks. `start` has each row's weight so far, with a mean of about 1. The products among the
        `analysed` columns are balanced too, and so are large `clusters`.
        """
        stages, dropped_at = _stages(columns, missing, len(start))
        order = np.argsort(len(stages) - dropped_at, kind="stable")
        ends = np.cumsum(np.bincount(dropped_at, minlength=len(stages) + 1)[::-1])[::-1].tolist()
        features, weights = Features.of(columns if stages else {}, order), start[order]
        clusters = None if clusters is None else clusters[order]
        # The steps share out their terms, so that the work grows no faster than the columns.
        most_terms = min(MOST_TERMS, 3 * MOST_TERMS // max(len(stages), 1))
        steps = []
        for k in progress.track(range(len(stages)), "Weights"):
            own, n_rows, n_kept = stages[k], ends[k], ends[k + 1]
            if own is None:
                terms = Terms(features, n_rows, Intercepts(n_kept))
            else:
                terms = choose_terms(
                    features,
                    own,
                    n_kept,
                    n_rows,
                    analysed=analysed,
                    most_terms=most_terms,
                    clusters=clusters,
                )
            steps.append(Step.take(terms, own, weights[:n_rows], ridge))
        return cls(columns, order, ends[-1], weights, features, steps)

    @property
    def weights(self) -> Floats:
        """Of the complete rows."""
        return self.last_weights[: self.n_complete]

    @property
    def parts(self) -> list[tuple[Ints, Weighting]]:
        """As of a panel: each weighting, after the places of its sorted rows in the table."""
        return [(self.order, self)] if self.steps else []

    def influence(self, fixed: Floats) -> tuple[Floats, Floats]:
        """Every sorted row's influence on weighted estimates (estimates × rows).

        `fixed` has the complete rows' influence if the weights were given, and not estimated.
        The second array has the variance of each estimate that these influences miss.
        """
        influence, weights = np.zeros((len(fixed), len(self.order))), self.last_weights.copy()
        influence[:, : self.n_complete] = fixed
        overfit = np.zeros(len(fixed))
        for step in reversed(self.steps):
            overfit += step.add_influence(influence, weights)
        return influence, overfit


def _stages(
    columns: Mapping[int, Column], missing: Mapping[int, Bools], n: int
) -> tuple[list[int | None], Ints]:
    """The column that each step's dropped rows lack, and the step that drops each row.

    A complete row gets the number of steps. The rows that have no value to weight by go first.
    """
    left, masks = np.ones(n, dtype=bool), list[tuple[int | None, Bools]]()
    incomplete = {j: x.holes for j, x in columns.items() if x.holes is not None}
    if missing and len(incomplete) == len(columns):
        has_none = np.logical_or.reduce(list(missing.values()))
        for holes in incomplete.values():
            has_none &= holes
        masks.append((None, has_none))
        left &= ~has_none
    for own in sorted(missing, key=lambda j: (n_true(missing[j]), j)):
        dropped = left & missing[own]
        left &= ~dropped
        others = [holes for j, holes in incomplete.items() if j not in missing]
        masks += [(own, rows) for rows in _by_last_seen(others, dropped, left)]
    masks = [(own, rows) for own, rows in masks if rows.any()]
    dropped_at = np.full(n, len(masks), dtype=np.min_scalar_type(len(masks)))
    for k, (_, rows) in enumerate(masks):
        dropped_at[rows] = k
    return [own for own, _ in masks], dropped_at


def _by_last_seen(others: Sequence[Bools], dropped: Bools, kept: Bools) -> Iterator[Bools]:
    """The dropped rows in turn, by how far they got among the columns that go missing with them.

    This is dropout in wide form, where only the last visit is named: those who left after a visit
    get a step of their own, in which that visit is known. `others` are the other columns' holes.
    """
    n_dropped, n_kept = n_true(dropped), n_true(kept)
    earlier = []
    for holes in others if n_dropped else ():
        lacking, lacking_kept = n_true(holes & dropped), n_true(holes & kept)
        share = (lacking + lacking_kept) / (n_dropped + n_kept)
        error = np.sqrt(share * (1 - share) * (1 / n_dropped + 1 / n_kept))
        if lacking / n_dropped - lacking_kept / n_kept > max(NEARLY_KNOWN, 3 * error):
            earlier.append((lacking, holes))
    later = []
    for _, holes in sorted(earlier, key=lambda pair: -pair[0]):
        got_there = dropped & ~holes
        # A step of very few rows would be held back by its ridge.
        if n_true(got_there) >= max(2 * LEAST_SEEN, NEARLY_KNOWN * n_dropped):
            later.append(got_there)
            dropped = dropped & holes
    yield from (dropped, *reversed(later))
