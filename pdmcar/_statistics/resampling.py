"""P-values from moving the completed rows against the fixed holes."""

from __future__ import annotations

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from pdmcar._encoding.table import Table, chunks
from pdmcar._encoding.timeline import Timeline
from pdmcar._progress import SILENT, Progress
from pdmcar._statistics.an2 import Omega
from pdmcar._statistics.completion import match_rows
from pdmcar._statistics.correlation import Correlation
from pdmcar._statistics.indicators import BlockIndicators
from pdmcar._statistics.rearranging import Rearranger
from pdmcar._statistics.series import bridge_gaps
from pdmcar._types import Bools, Floats

_TIE = 1e-9
_LEAST_EXCEEDANCES = 20
# Ω is used for weights up to this order. Past it, a resample would cost more than it gains.
_WEIGHTED_ORDER = 600
_LEAST_EIGENVALUE = 0.1


class Resampled(NamedTuple):
    pvalue: float
    n_resamples: int
    unsurpassed: bool  # no resample reached the data's own statistic
    blockwise: bool  # the dependence between blocks was left out of the weights


def enough_exceedances(n_resamples: int) -> int:
    """The count at which to stop early, chosen so that a p-value up to 0.05 never does."""
    return max(_LEAST_EXCEEDANCES, (n_resamples + 1) // 20)


def resample(
    table: Table,
    indicators: BlockIndicators,
    *,
    shift: bool,
    n_resamples: int,
    stop_at: int,
    rng: np.random.Generator,
    progress: Progress = SILENT,
) -> Resampled:
    sample = indicators.sample
    timeline = table.timeline if shift else None
    x, holes = _standardised(table, indicators, timeline)
    blocks = [(holes[:, v], members) for v, members in sample.blocks if holes[:, v].any()]
    if blocks and timeline:
        bridge_gaps(x, blocks, timeline.width, rng, progress)
    elif blocks:
        match_rows(x, blocks, rng, progress)

    form = _Form(indicators, x)
    rearranger = Rearranger(x, holes, indicators)
    if timeline:
        n_resamples = min(n_resamples, timeline.steps - 1)
        batches = rearranger.shifts(timeline.width, n_resamples, rng)
    else:
        batches = rearranger.permutations(n_resamples, form.likeness(), rng)
    observed = float(form(sample.scores[None])[0])
    statistics = (value for scores in batches for value in form(scores).tolist())
    steps = progress.track(statistics, "Resampling", n_resamples)
    return Resampled(*_besag_clifford(observed, steps, stop_at), form.blockwise)


def _besag_clifford(
    observed: float, statistics: Iterator[float], stop_at: int
) -> tuple[float, int, bool]:
    """Besag and Clifford's (1991) sequential p-value, which is valid at every level."""
    threshold = observed - _TIE * max(observed, 1.0)
    reached = drawn = 0
    for drawn, value in enumerate(statistics, 1):
        reached += value >= threshold
        if reached == stop_at:
            return reached / drawn, drawn, False
    return (reached + 1) / (drawn + 1), drawn, reached == 0


class _Form:
    """T' Ω⁻¹ T with C from the completed rows, so that one factorisation serves every resample."""

    def __init__(self, indicators: BlockIndicators, x: Floats) -> None:
        sample, mean = indicators.sample, x.mean(axis=0)
        products = x.T @ x - len(x) * np.outer(mean, mean)
        self._scale = products.diagonal()[:, None] ** -0.5 * np.sqrt(len(x))
        correlation = products * self._scale * self._scale.T / len(x)
        self._omega = omega = Omega(indicators, Correlation.repaired(correlation, sample, 0.0))
        small = omega.is_small and omega.df <= min(_WEIGHTED_ORDER, 2 * sample.n)
        self.blockwise = not (small or omega.is_identity)
        self._factor = None
        if small and not omega.is_identity:
            # Filling blurs near-exact relations between blocks. Shrinking towards the identity
            # keeps the directions in which it does from taking over the statistic.
            least = min(omega.smallest_eigenvalue_bound, _LEAST_EIGENVALUE)
            shrink = (_LEAST_EIGENVALUE - least) / (1 - least)
            shrunk = (1 - shrink) * omega.dense() + shrink * np.eye(omega.df)
            self._factor = np.linalg.inv(np.linalg.cholesky(shrunk))

    def likeness(self) -> Floats:
        """The weights of each block's variables that correlate most with the other blocks."""
        omega = self._omega
        best = np.ones(len(omega.c))
        for part in omega.correlation.slices:
            if part.stop - part.start > 1 and not omega.is_identity:
                best[part] = np.linalg.eigh(omega.c[part] @ omega.c[part].T)[1][:, -1]
        weights: Floats = self._scale[:, 0] * (omega.weights @ best)
        return weights

    def __call__(self, scores: Floats) -> Floats:
        t = self._omega.coordinates(scores * self._scale).T
        if self._factor is not None:
            t = self._factor @ t
        forms: Floats = np.einsum("ij,ij->j", t, t)
        return forms


def _standardised(
    table: Table, indicators: BlockIndicators, timeline: Timeline | None
) -> tuple[Floats, Bools]:
    """The variables (0 at the holes) and the indicators M, by row; in time order if there is one.

    Empty rows go, unless they hold a place in time. Then they lack everything, even the
    indicator that is otherwise never missing.
    """
    sample = indicators.sample
    n = table.n_rows if timeline else sample.n
    x, holes = np.empty((n, len(sample.variables))), np.empty((n, sample.q + 1), dtype=bool)
    at = 0
    for part in chunks(table.n_rows, max((1 << 17) // len(table.owners), 1024)):
        values, missing = table.read(
            timeline.order[part] if timeline and timeline.order is not None else part
        )
        empty = missing.all(axis=0)
        seen = ~missing[table.owners[sample.variables]]
        values = (values[sample.variables] - sample.mean[:, None]) / sample.sd[:, None] * seen
        missing = np.vstack([missing[sample.indicators], empty])
        if not timeline and empty.any():
            values, missing = values[:, ~empty], missing[:, ~empty]
        rows = slice(at, at := at + values.shape[1])
        x[rows], holes[rows] = values.T, missing.T
    return x, holes
