"""The p-value of a method's own statistic, from moving the rows."""

from __future__ import annotations

import itertools
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from pdmcar._calibration.arrays import Arrays
from pdmcar._calibration.form import Form
from pdmcar._calibration.moves.move import Move
from pdmcar._methods.method import Method

TIE = 1e-9
_LEAST_EXCEEDANCES = 20


class Resampled(NamedTuple):
    pvalue: float
    n_resamples: int
    unsurpassed: bool  # no resample reached the data's own statistic
    blockwise: bool = False  # the dependence between blocks was left out of the weights


def enough_exceedances(n_resamples: int) -> int:
    """The count at which to stop early, chosen so that a p-value up to 0.05 never does."""
    return max(_LEAST_EXCEEDANCES, (n_resamples + 1) // 20)


def resample(
    method: Method, move: Move, *, n_resamples: int, stop_at: int, rng: np.random.Generator
) -> Resampled:
    arrays = Arrays.of(move.table, method.paired, move.order, move.keeps_empty_rows)
    move.fill(arrays, rng, method.progress)
    form = Form(method.omega.indicators, arrays.x)
    arrays.likeness = form.likeness()
    count = move.limit(n_resamples)
    batches, centre = move.scores(arrays, count, rng), np.zeros(1)
    if move.table.timeline.clusters is not None:
        # Clusters are exchanged only with their like, so their scores need not average 0.
        first = next(batches)
        batches, centre = itertools.chain([first], batches), first.mean(axis=0)
    observed = float(form(method.paired.scores[None] - centre)[0])
    statistics = (t for scores in batches for t in form(scores - centre).tolist())
    steps = method.progress.track(statistics, "Resampling", count)
    return Resampled(*besag_clifford(observed, steps, stop_at), form.blockwise)


def besag_clifford(
    observed: float, statistics: Iterator[float], stop_at: int
) -> tuple[float, int, bool]:
    """Besag and Clifford's (1991) sequential p-value, which is valid at every level."""
    threshold = observed - TIE * max(observed, 1.0)
    reached = drawn = 0
    for drawn, value in enumerate(statistics, 1):
        reached += value >= threshold
        if reached == stop_at:
            return reached / drawn, drawn, False
    return (reached + 1) / (drawn + 1), drawn, reached == 0
