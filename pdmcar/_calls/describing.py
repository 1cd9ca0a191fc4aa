"""The calls that describe a table and give no verdict: indicators, patterns, impact and plots."""

from __future__ import annotations

import operator
from functools import partial
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from pdmcar._arguments import Selection, selection
from pdmcar._errors import warn_of
from pdmcar._explain import findings_of
from pdmcar._methods.moments import Patterns
from pdmcar._notes import kind_of
from pdmcar._options import Testing
from pdmcar._resolve.resolving import resolve
from pdmcar._result.impact import Means
from pdmcar._result.patterns import PatternTable
from pdmcar._steps import run_test
from pdmcar._table.raw import positions
from pdmcar._table.source import MemorySource, Source
from pdmcar._table.table import Table, reject_infinity
from pdmcar._types import Array, Bools, Ints

if TYPE_CHECKING:
    from matplotlib.axes import Axes


def incomplete_columns(source: Source) -> Ints:
    """The positions of the columns that have a missing value."""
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
    """The distinct patterns of the incomplete columns, most frequent first."""
    patterns = source.fold_tables(_patterns, Patterns.merge)
    warn_of_holes(source)
    labels = source.labels
    holes = patterns.holes(len(labels))
    incomplete = np.flatnonzero(holes.any(axis=0))
    order = np.lexsort((holes.sum(axis=1), -patterns.counts))
    names = pd.Index([labels[j] for j in incomplete], tupleize_cols=False)
    return PatternTable(names, holes[order][:, incomplete], patterns.counts[order])


def covariances(source: Source, testing: Testing, kind: str) -> pd.DataFrame:
    """Variables × incomplete columns. `kind` is "covariance", "correlation" or "z"."""
    return findings_of(resolve(source, testing, searches=False)).matrix(kind)


def impact(source: Source, subset: Selection) -> pd.DataFrame:
    """What dropping the rows that lack a column of `subset` does to each mean."""
    columns: list[int] | slice = slice(None)
    if subset is not None:
        columns = positions(source.labels, selection("subset", subset), "subset")
    means = source.fold_tables(partial(Means.of_table, columns, spread=False), Means.merge)
    if isinstance(source, MemorySource):
        source.inspect()
    warn_of(source.notes, source.ignored)
    return means.to_frame()


def plot(kind: str, source: Source, testing: Testing, ax: Axes | None) -> Axes:
    """Only "covariances" and "dependence" run a test."""
    from pdmcar._result.plots import findings, missing

    match kind:
        case "covariances":
            return findings.covariances(run_test(source, testing)._findings, ax)
        case "dependence":
            rows = source.in_memory("The 'dependence' plot")
            return findings.dependence(run_test(rows, testing, "full"), ax)
        case "patterns":
            return missing.patterns(pattern_table(source), ax)
        case "overlap":
            return missing.overlap(pattern_table(source), ax)
    table = source.in_memory("The 'matrix' plot").table
    reject_infinity(table)
    warn_of_holes(source)
    return missing.matrix(table, ax)


def warn_of_holes(source: Source) -> None:
    """Warn of the cautions that bear on which values are missing."""
    if isinstance(source, MemorySource):
        source.inspect()
    warn_of((note for note in source.notes if not kind_of(note).about_values), source.ignored)


def _has_holes(table: Table) -> Bools:
    reject_infinity(table)
    return np.array([table.missing(j).any() for j in range(len(table.columns))], dtype=bool)


def _patterns(table: Table) -> Patterns:
    reject_infinity(table)
    return Patterns.of_table(table)
