"""What a result keeps of the rows for its report: each variable's means, and who was dropped."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import replace

import numpy as np
import pandas as pd

from pdmcar._column import Column
from pdmcar._numerics import Groups, cross
from pdmcar._result.bias_figures import Attrition, Means
from pdmcar._types import Bools, Floats, n_true
from pdmcar._weights.features import MOST_DUMMIES, standardised
from pdmcar._weights.study import Study


def means_of(study: Study, weights: Floats) -> Means:
    """Of every usable column, and under `time` of each person's first value of an incomplete one.

    `weights` has 0 for a dropped row.
    """
    is_complete = weights > 0
    start = study.sample_weights / study.sample_weights.max()
    # The complete rows and the others by count; then all, the complete and the weighted by weight.
    by = np.array([is_complete, ~is_complete, start, start * is_complete, weights / weights.max()])
    every, names, kinds, figures = by.sum(axis=1), [], [], []
    for x in _variables(study):
        absent = np.arange(0) if x.holes is None else np.flatnonzero(x.holes)
        totals = every if x.holes is None else by @ ~x.holes
        if x.is_label:
            codes = x.codes.astype(np.intp)
            codes[absent] = x.width
            sums = squares = Groups(codes, x.width).sum(by)[:, : x.width]
            centre, scale = 0.0, 1.0
        else:
            values = x.values.astype(float)
            values[absent] = values[0 if x.holes is None else x.holes.argmin()]
            z, centre, scale = standardised(values)
            z[absent] = 0
            sums, squares = np.split(cross(by, np.array([z, z * z])), 2, axis=1)
            centre, scale = x.origin + x.unit * centre, x.unit * scale
        with np.errstate(all="ignore"):
            mean = sums / totals[:, None]
            sd = np.sqrt((squares / totals[:, None] - mean**2).clip(min=0))
            n = np.broadcast_to(totals[:2, None], (2, x.width))
            smd = np.where(sd[2] > 1e-9, (mean[3:] - mean[2]) / sd[2], 0.0)
            sds = scale * sd[:2] * np.sqrt(n / np.where(n > 1, n - 1, np.nan))
        if not _is_known(totals[:2], is_complete):
            smd[:] = np.nan
        names += [variable.name for variable in x.variables(0)]
        kinds += [x.kind] * x.width
        figures.append(np.vstack([n, sds, centre + scale * mean, smd]))
    table = np.hstack(figures) if figures else np.empty((11, 0))
    return Means(tuple(names), tuple(kinds), *np.split(table, [2, 4, 6, 9]))


def _variables(study: Study) -> Iterator[Column]:
    for x in study.usable.values():
        if x.width <= MOST_DUMMIES and (x.holes is None or not x.holes.all()):
            yield x
    for j, holes in study.missing.items() if study.visits else ():
        assert study.visits is not None
        if (x := study.columns[j]).has_values and x.width <= MOST_DUMMIES:
            first = study.visits.earliest(~holes)
            yield replace(x, name=f"first {x.name}", values=x.values[first], holes=first < 0)


def _is_known(n_observed: Floats, is_complete: Bools, *, least: float = 0.9) -> bool:
    """Whether a variable's observed values can stand for all rows, and so are a target to balance.

    They cannot if it goes missing with the dropped rows, as the outcome does.
    """
    n_complete = n_true(is_complete)
    n_dropped = len(is_complete) - n_complete
    # The margin is three standard errors of a share, at their largest.
    margin = 0.0 if n_observed[0] == n_complete else 1.5 * np.sqrt(n_dropped)
    expected = n_dropped * n_observed[0] / n_complete
    return bool(n_observed[0] and n_observed[1] + margin >= least * expected)


def attrition_of(study: Study, is_complete: Bools) -> Attrition:
    """The clusters that lack rows, and under `time` the rows that are missing at each visit."""
    if study.clusters is None:
        return Attrition()
    people = Groups(study.clusters)
    seen = people.sum(is_complete)
    counts = people.n_groups, n_true(seen == people.sizes), n_true(seen == 0)
    if study.visits is None:
        return Attrition(*counts)
    visits = Groups(study.visits.numbers)
    has_left = study.visits.first_from(is_complete) < 0
    labels = [f"{turn + 1}" for turn in range(visits.n_groups)]
    if study.visits.has_schedule:
        first = np.unique(visits.codes, return_index=True)[1]
        parts = (pd.Series(column.array[first]).astype(str) for column in study.roles.time)
        labels = [" ".join(texts) for texts in zip(*parts, strict=True)]
    by_visit = np.array([visits.sizes, visits.sum(is_complete), visits.sum(has_left)], dtype=int)
    n_left = n_true(people.sum(has_left) > 0)
    return Attrition(*counts, n_left, tuple(labels), by_visit)
