"""Sharp jumps in a column's values, as at the age of a pension, which curves balance only in part.

They bias a weighted estimate where the column's missingness jumps at the same place. The values
show that place far more clearly than the missingness does, so the trees are grown on them.
"""

from __future__ import annotations

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import pandas as pd

from pdmcar._calibration.given.trees import MOST_ROWS, Learner
from pdmcar._column import Column
from pdmcar._design.adjustment import Adjustment
from pdmcar._estimates.features import DUMMY, Block, Features
from pdmcar._estimates.sums import combined
from pdmcar._types import Bools, Floats, Ints

# A first look at so many rows takes a few hundredths of a second, and spares most tall tables more.
_SAMPLE = 3000
# A leaf must explain this many times the noise's variance beyond what is balanced already. The
# best split of pure noise seldom does.
_LEAST_GAIN = 10
# Each tree adds up to ninety features.
_MOST_TREES = 2
# In variances of the column. Less than this is the rounding of single precision.
_NOTHING_LEFT = 1e-9


class Leaves(NamedTuple):
    """The dummies of one tree's leaves."""

    codes: Ints

    @property
    def width(self) -> int:
        return int(self.codes.max()) + 1

    def write(self, features: Features, out: Floats) -> None:
        for leaf, row in enumerate(out):
            row[:] = DUMMY * (self.codes == leaf)


def jumps(
    features: Features, own: Block, causes: Sequence[Block], matrix: Floats, n_kept: int
) -> list[Leaves]:
    """The trees on `causes` that tell more of the column `own` than the step's `matrix` does."""
    n_rows = matrix.shape[1]

    def found(every: int) -> list[Leaves]:
        rows = slice(0, n_rows, every)
        learner = Learner(Adjustment([_values(features, block, rows) for block in causes]))
        holes = np.arange(n_rows)[rows] >= n_kept
        values = features.matrix[own.span.start, rows].astype(float)
        return _best(learner, values, holes, matrix[:, rows])

    every = n_rows // _SAMPLE | 1
    return found(1) if every == 1 or found(every) else []


def _values(features: Features, block: Block, rows: slice) -> Column:
    if block.values.is_label:
        return Column.of_labels(block.label, block.cells[rows], ())
    return Column.of_numbers(block.label, features.matrix[block.span.start, rows])


def _best(learner: Learner, values: Floats, holes: Bools, matrix: Floats) -> list[Leaves]:
    """A jump on a slope shows in the residuals, but one on a sum of columns only in the values."""
    n_kept = int(np.count_nonzero(~holes))
    judged = slice(0, n_kept, n_kept // MOST_ROWS + 1)
    design, y = matrix[:, judged].astype(float), values[judged]
    slopes, left = _fitted(design, y)
    if len(y) < 2 * len(design) or left < _NOTHING_LEFT * len(y):
        return []
    noise = left / (len(y) - len(design))
    fits = (learner.fit(x, holes, noise) for x in (values, values - combined(slopes, matrix)))
    trees = [Leaves(pd.factorize(c)[0]) for fit in fits if fit for c in fit.leaves if c.any()]
    chosen: list[Leaves] = []
    while trees and len(chosen) < _MOST_TREES:
        wider = [np.vstack([design, np.eye(t.width)[t.codes[judged]].T]) for t in trees]
        squares = [_fitted(terms, y)[1] for terms in wider]
        costs = [
            s + _LEAST_GAIN * noise * (t.width - 1) for s, t in zip(squares, trees, strict=True)
        ]
        if costs[best := int(np.argmin(costs))] >= left:
            break
        design, left = wider[best], squares[best]
        chosen.append(trees.pop(best))
    return chosen


def _fitted(design: Floats, y: Floats) -> tuple[Floats, float]:
    """The slopes of least squares, and the sum of squares that they leave."""
    products = design @ design.T
    # Dummies repeat the constant.
    slopes = np.linalg.solve(products + 1e-9 * len(y) * np.eye(len(design)), design @ y)
    return slopes, float(np.square(y - slopes @ design).sum())
