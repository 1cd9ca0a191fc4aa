"""Rows that belong together: those that the caller declares, and those that the table shows."""

from __future__ import annotations

from collections.abc import Hashable, Iterator, Sequence
from typing import NamedTuple

import numpy as np
import pandas as pd

from pdmcar._design.structure import Clusters, shown_structure
from pdmcar._estimates.weights import Weighting
from pdmcar._reading.columns import RawColumn
from pdmcar._table.raw import RawTable
from pdmcar._table.source import MemorySource
from pdmcar._tails import chi2_tail
from pdmcar._types import Bools, Ints

# Enough runs of rows for a variance, and each as long as can be.
_RUNS = 30
_LEAST_RUN = 4
# How seldom MCAR may leave a column's groups so far out of balance, for that to be a sign.
_CHANCE = 0.001


class Groups(NamedTuple):
    label: Hashable  # None for runs of neighbouring rows
    codes: Ints  # from 0 on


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


def shown(source: MemorySource) -> Iterator[Groups]:
    """The columns that look like keys, and then runs of rows, as a series or a panel has."""
    for found in shown_structure(source, slice(None)):
        if isinstance(found, Clusters):
            yield Groups(found.label, _alone_where(found.codes < 0, found.codes))
    if (n := source.header.n_rows) >= _RUNS * _LEAST_RUN:
        yield Groups(None, np.arange(n) * _RUNS // n)


def unbalanced(source: MemorySource, weighting: Weighting) -> Iterator[Groups]:
    """The ids and the columns of many labels that the missingness depends on, beyond the weights.

    With a = 1 − weight, and S and Q the sums of a and a² in a group, S² − Q sums the products of
    its different rows. Σ (S² − Q) has mean 0 if they are dropped independently, and a variance of
    2 Σ (Q² − Σ a⁴).
    """
    table = source.table
    left_out = [j for j, c in enumerate(table.columns) if not c.features or j in weighting.ids]
    imbalance = 1 - weighting.by_row() if left_out and weighting.steps else None
    for j in left_out if imbalance is not None else ():
        assert imbalance is not None
        try:
            codes = _alone_where(table.missing(j), pd.factorize(source.header.columns[j].array)[0])
        except (TypeError, NotImplementedError):  # lists and the like have no hash
            continue
        sums, squares, fourths = (np.bincount(codes, imbalance**k) for k in (1, 2, 4))
        shared = np.bincount(codes) > 1
        excess, variance = (sums**2 - squares)[shared].sum(), 2 * (squares**2 - fourths)[shared]
        if variance.sum() > 0:
            # As a χ² whose degrees of freedom count the groups that matter.
            df = variance.sum() ** 2 / (variance @ variance)
            if chi2_tail(max(df + excess * np.sqrt(2 * df / variance.sum()), 0), df) < _CHANCE:
                yield Groups(table.layout.labels[j], codes)


def _alone_where(lacking: Bools, codes: Ints) -> Ints:
    return pd.factorize(np.where(lacking, -1 - np.arange(len(codes)), codes))[0]
