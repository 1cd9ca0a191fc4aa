"""Which columns have values to impute, and which others predict those values."""

from __future__ import annotations

from collections.abc import Hashable, Sequence

import numpy as np

from pdmcar._moments.sample import Sample
from pdmcar._table.table import Layout
from pdmcar._tails import chi2_tail

_LEAST_CORRELATION = 0.1  # a column that explains under 1% of another adds nothing
_LEAST_USABLE = 0.1  # the share of the rows to be filled in that must have the predictor
_LEVEL = 0.01  # for all of one column's candidates together
_MOST_CORRELATES = 10
_LEAST_TICKS = 3  # fewer values are alike by chance
_NO = ("no", "n", "false", "none", "0")


def tick_boxes(layout: Layout, sample: Sample) -> set[int]:
    """The columns whose values are all the same, unless that value itself says no."""
    owners, seen = sample.moments.owners, sample.moments.powers[0]
    ticked = {
        v.column
        for v, n, value in zip(layout.variables, seen, sample.moments.reference.center, strict=True)
        if n >= _LEAST_TICKS
        if (v.level.lower() not in _NO if v.kind == "level" else v.kind == "number" and value)
    }
    return ticked - set(owners[sample.variables].tolist())


def correlates(
    layout: Layout, sample: Sample, incomplete: Sequence[int], ids: Sequence[int]
) -> list[list[Hashable]]:
    """For each incomplete column, the others that are correlated with it, strongest first.

    A label counts as a whole. With π a level's share, Σ (1 - π) r² is its squared correlation
    ratio, and n times that is χ² with one degree of freedom less than it has levels.
    """
    if not len(sample.variables):
        return [[] for _ in incomplete]
    columns, starts = np.unique(sample.moments.owners[sample.variables], return_index=True)
    weights = np.where(layout.is_number[sample.variables], 1.0, 1 - sample.mean_in_units)
    weights *= [layout.variables[u].kind != "square" for u in sample.variables]
    squared = sample.correlations**2 * np.outer(weights, weights)
    squared = np.add.reduceat(np.add.reduceat(squared, starts), starts, axis=1)
    df = np.add.reduceat(weights, starts).round().clip(min=1)

    both = sample.moments.both_missing[np.ix_(columns, columns)]
    lacking = both.diagonal()
    together = sample.moments.n_rows - lacking[:, None] - lacking + both
    empty = sample.moments.n_rows - sample.n
    useful = lacking[:, None] - both >= np.maximum(_LEAST_USABLE * (lacking[:, None] - empty), 1)
    useful &= (squared >= _LEAST_CORRELATION**2) & np.isin(columns, ids, invert=True)
    useful[np.isin(columns, ids)] = False
    a, b = np.nonzero(useful)
    useful[a, b] = chi2_tail(together[a, b] * squared[a, b], df[a] * df[b]) < _LEVEL / len(columns)

    found: dict[int, list[Hashable]] = {}
    for k in np.flatnonzero(useful.any(axis=1)).tolist():
        others = np.flatnonzero(useful[k])
        best = others[np.argsort(-squared[k, others].round(9), kind="stable")[:_MOST_CORRELATES]]
        found[int(columns[k])] = [layout.labels[j] for j in columns[best].tolist()]
    return [found.get(j, []) for j in incomplete]
