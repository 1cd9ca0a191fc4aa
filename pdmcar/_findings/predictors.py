"""The few variables that explain a column's missingness, chosen one after another."""

from __future__ import annotations

from collections.abc import Hashable, Sequence
from typing import NamedTuple

import numpy as np

from pdmcar._calibration.search.closed import pair_tails
from pdmcar._calibration.search.scores import Scores
from pdmcar._column import Variable
from pdmcar._types import Bools, Floats

_MOST_STEPS = 5
_LEVEL = 0.025
_LEAST_GAIN = 0.02  # of the R² so far


class Cause(NamedTuple):
    """What one indicator depends on."""

    indicator: int
    rows: list[int]  # of the findings; a level stands for its whole column
    r_squared: list[float]


class Selection:
    """Forward selection from correlations alone, so that it needs no rows."""

    def __init__(
        self,
        scores: Scores,
        variables: Sequence[Variable],
        inflation: Floats | None,
        ids: Sequence[Hashable] = (),
    ) -> None:
        self._scores, self._variables = scores, variables
        self._d = d = len(scores.correlation)
        self._columns = np.array([variable.column for variable in variables[:d]])
        self._eligible = np.array([variable.subject not in ids for variable in variables[:d]])
        self._root_n = np.sqrt(np.maximum(scores.n_observed[:d] - 1, 1))
        self._inflation = np.ones((d, scores.z.shape[1])) if inflation is None else inflation[:d]

    def cause(self, v: int, first: int, correlation: Floats, significant: Bools) -> Cause:
        """`correlation` and `significant` are indicator v's, by row of the findings."""
        d, rows, explained = self._d, [first], list[float]()
        r = self._scores.z[:d, v] / self._root_n
        shapes = d + np.flatnonzero(significant[d:])
        shapes = shapes[np.argsort(-np.abs(correlation[shapes]))].tolist()
        chosen, beside = np.zeros(d, dtype=bool), 0.0
        while True:
            for u in self._variables[rows[-1]].factors or (rows[-1],):
                chosen |= self._columns == self._columns[u]
            # A curve or a product is nearly uncorrelated with the ranks, so its share adds on.
            beside += float(correlation[rows[-1]] ** 2) if rows[-1] >= d else 0.0
            linear, best = self._fit(r, chosen & (self._scores.sd[:d, v] > 0), chosen, v)
            explained.append(max([min(linear + beside, 1.0), *explained]))
            if best is None:
                fresh = (u for u in shapes if not chosen[list(self._variables[u].factors)].any())
                best = next(fresh, None)
            if best is None or len(rows) == _MOST_STEPS or explained[-1] > 0.95:
                return Cause(v, rows, explained)
            rows.append(best)

    def _fit(self, r: Floats, used: Bools, chosen: Bools, v: int) -> tuple[float, int | None]:
        """The R² of the used variables, and the variable that adds most to it, if any does."""
        scores, root_n = self._scores, self._root_n
        across = scores.correlation[used].astype(float)
        values, vectors = np.linalg.eigh(across[:, used])
        inverse = (vectors / np.where(values > 0.01, values, np.inf)) @ vectors.T
        slopes, explained = inverse @ across, float(r[used] @ inverse @ r[used])
        left = r - r[used] @ slopes
        # Two variables are not seen in just the same rows, so their noise cancels only in part.
        noise = across * scores.overlap[used] / np.outer(root_n[used], root_n)
        variance = root_n**-2.0 + (slopes * (noise[:, used] @ slopes - 2 * noise)).sum(axis=0)
        free = 1 - (slopes * across).sum(axis=0)
        open_ = self._eligible & ~chosen & (scores.sd[: self._d, v] > 0)
        open_ &= (free > 0.01) & (variance > 0)
        open_ &= left**2 >= _LEAST_GAIN * explained * free
        if not open_.any():
            return explained, None
        inflation = self._inflation[open_, v]
        z = left[open_] / np.sqrt(variance[open_]) / inflation
        tails = pair_tails(z[:, None], (scores.gamma[: self._d][open_, v] * inflation)[:, None])
        if tails.min() > np.log(_LEVEL / self._d):
            return explained, None
        return explained, int(np.flatnonzero(open_)[tails.argmin()])
