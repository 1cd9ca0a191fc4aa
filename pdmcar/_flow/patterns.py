"""The holes alone: indicators and patterns."""

from __future__ import annotations

import operator

import numpy as np
import pandas as pd

from pdmcar._errors import warn_of
from pdmcar._moments.patterns import Patterns
from pdmcar._notes import kind_of
from pdmcar._result.patterns import PatternTable
from pdmcar._table.source import MemorySource, Source
from pdmcar._table.table import Table, reject_infinity
from pdmcar._types import Array, Bools, Ints


def incomplete_columns(source: Source) -> Ints:
    """The positions of the columns that have a hole."""
    incomplete = np.flatnonzero(source.fold_tables(_has_holes, operator.or_))
    warn_of_holes(source)
    return incomplete


def indicator_matrix(table: Table, columns: Ints) -> Array:
    """The paper's R, which is 1 where observed: rows × columns."""
    observed = np.empty((len(columns), table.n_rows), dtype=np.int8)
    for row, j in zip(observed, columns, strict=True):
        np.logical_not(table.missing(j), out=row.view(bool))
    return observed.T


def pattern_table(source: Source) -> PatternTable:
    patterns = source.fold_tables(_patterns, Patterns.merge)
    warn_of_holes(source)
    labels = source.labels
    holes = patterns.holes(len(labels))
    incomplete = np.flatnonzero(holes.any(axis=0))
    order = np.lexsort((holes.sum(axis=1), -patterns.counts))
    names = pd.Index([labels[j] for j in incomplete], tupleize_cols=False)
    return PatternTable(names, holes[order][:, incomplete], patterns.counts[order])


def warn_of_holes(source: Source) -> None:
    if isinstance(source, MemorySource):
        source.inspect()
    warn_of((note for note in source.notes if not kind_of(note).about_values), source.ignored)


def _has_holes(table: Table) -> Bools:
    reject_infinity(table)
    return np.array([table.missing(j).any() for j in range(len(table.columns))], dtype=bool)


def _patterns(table: Table) -> Patterns:
    reject_infinity(table)
    return Patterns.of_table(table)
