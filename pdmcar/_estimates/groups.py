"""Rows that belong together: those that the caller declares, and those that the table shows."""

from __future__ import annotations

from collections.abc import Hashable, Iterator, Sequence
from typing import NamedTuple

import numpy as np
import pandas as pd

from pdmcar._column import RawColumn
from pdmcar._design.structure import shown_structure
from pdmcar._estimates.weights import Weighting
from pdmcar._findings.identifiers import first_values, in_order
from pdmcar._table.ranks import quick_ranks
from pdmcar._table.raw import RawTable
from pdmcar._table.source import MemorySource
from pdmcar._table.table import Table
from pdmcar._tails import chi2_tail
from pdmcar._types import Bools, Floats, Ints, n_true

# Enough runs of rows for a variance, and each as long as can be.
_RUNS = 30
_LEAST_RUN = 4
# How seldom MCAR may leave a column's groups so far out of balance, for that to be a sign.
_CHANCE = 0.001


class Groups(NamedTuple):
    label: Hashable  # None for runs of neighbouring rows
    codes: Ints  # from 0 on; of a candidate, -1 where its key is missing
    is_left_out: bool = False  # of the weights, for holding ids or too many labels
    is_range: bool = False  # of a number's values


def declared(named: Sequence[RawColumn], source: MemorySource) -> tuple[Ints, Bools]:
    """Each row's cluster, and the rows that lack a key. Each of those is a cluster of its own."""
    read = MemorySource(RawTable(named, source.header.timeline), 1).table
    lacking, codes = np.asarray(read.holes().any(axis=0)), np.zeros(read.n_rows, dtype=np.intp)
    for column in named:
        own, keys = pd.factorize(column.array, use_na_sentinel=False)
        if column.array.dtype.kind in "OU":
            own = pd.factorize(np.array([str(key).strip() for key in keys], dtype=object))[0][own]
        codes = pd.factorize(codes * len(keys) + own)[0]
    return _alone_where(lacking, codes), lacking


def unbalanced(source: MemorySource, weighting: Weighting) -> Iterator[Groups]:
    """The groups whose rows go missing together, beyond what the weights account for."""
    weights = weighting.by_row()
    for groups in _candidates(source, weighting) if weighting.steps else ():
        known = groups.codes >= 0
        imbalance = _imbalance(weights[known])
        squares, codes = imbalance**2, groups.codes[known]
        sums = (np.bincount(codes, a).astype(float) for a in (imbalance, squares, squares**2))
        if _together(*sums) < _CHANCE:
            yield groups._replace(codes=_alone_where(~known, groups.codes))


def _imbalance(weights: Floats) -> Floats:
    """1 − weight, where these complete rows stand for no dropped rows but these.

    A key that goes missing with the dropped rows would otherwise leave every group in surplus.
    """
    is_dropped = weights == 0
    surplus = (weights - 1).clip(min=0)
    return np.asarray(is_dropped - surplus * (n_true(is_dropped) / (surplus.sum() or 1.0)))


def _candidates(source: MemorySource, weighting: Weighting) -> Iterator[Groups]:
    """The columns that the weights leave out, those that look like keys, and runs of rows."""
    table, labels = source.table, set()
    for j, column in enumerate(source.header.columns):
        if j in weighting.ids or not table.columns[j].features:
            try:
                codes = pd.factorize(column.array)[0]
            except (TypeError, NotImplementedError):  # lists and the like have no hash
                continue
            labels.add(column.label)
            yield Groups(column.label, np.where(table.missing(j), -1, codes), is_left_out=True)
        # The runs of rows stand for the ranges of an id that is in order.
        if j in weighting.ids and not in_order(first_values(table, j)):
            yield Groups(column.label, _ranges(table, j), is_left_out=True, is_range=True)
    for found in shown_structure(source, slice(None)):
        if found.label not in labels:
            yield Groups(found.label, found.codes)
    n = table.n_rows
    if n >= _RUNS * _LEAST_RUN and not any(_sorts(table, j) for j in range(len(table.columns))):
        yield Groups(None, np.arange(n) * _RUNS // n)


def _ranges(table: Table, j: int) -> Ints:
    x, holes = table.columns[j], table.missing(j)
    assert x.is_number
    return np.where(holes, -1, quick_ranks(x.values, holes) * _RUNS).astype(np.intp)


def _sorts(table: Table, j: int) -> bool:
    """Whether a sort by this number put its missing values at one end, as pandas and Polars do."""
    x, holes = table.columns[j], table.missing(j)
    if not x.is_number or holes[0] == holes[-1] or n_true(holes[1:] != holes[:-1]) > 1:
        return False
    seen = x.values[~holes]
    return bool((seen[1:] >= seen[:-1]).all() or (seen[1:] <= seen[:-1]).all())


def _together(sums: Floats, squares: Floats, fourths: Floats) -> float:
    """A p-value, from each group's sums S, Q and R of a, a² and a⁴, where a = 1 − weight.

    S² − Q sums the products of a group's different rows. If rows are dropped independently, it has
    mean 0 and variance 2 (Q² − R). The tail of the total is that of a χ² whose degrees of freedom
    count the groups that matter.
    """
    variances = 2 * np.where(squares**2 > fourths * (1 + 1e-9), squares**2 - fourths, 0.0)
    if not variances.any():
        return 1.0
    df = variances.sum() ** 2 / (variances @ variances)
    z = (sums**2 - squares).sum() / np.sqrt(variances.sum())
    return float(chi2_tail(max(df + z * np.sqrt(2 * df), 0), df))


def _alone_where(lacking: Bools, codes: Ints) -> Ints:
    return pd.factorize(np.where(lacking, -1 - np.arange(len(codes)), codes))[0]
