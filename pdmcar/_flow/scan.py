"""One pass over a source, into everything that a test needs."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial

import numpy as np
import pandas as pd

from pdmcar._methods.method import Method
from pdmcar._moments.lags import Lags
from pdmcar._moments.pattern_sums import PatternSums
from pdmcar._moments.sample import Sample
from pdmcar._moments.sums import Moments
from pdmcar._options import Testing, Transform
from pdmcar._progress import SILENT, Progress
from pdmcar._reading.options import Reading
from pdmcar._table import transforms
from pdmcar._table.inspection import Inspection
from pdmcar._table.raw import RawTable
from pdmcar._table.source import MemorySource, Source
from pdmcar._table.table import Layout, Table, reject_infinity
from pdmcar._types import Floats
from pdmcar._wording import listing

MOST_GATHERED_ROWS = 20_000
_MOST_GATHERED_CELLS = 2_000_000


@dataclass(frozen=True)
class Scan:
    layout: Layout
    moments: Moments
    lags: Lags | None
    ordered: bool  # in time or in space
    pattern_sums: PatternSums | None
    ranked: Moments | None = None  # with ranks within each partition, if all had long tails
    inspection: Inspection | None = None  # of partitions

    @classmethod
    def of_table(cls, table: Table, method: type[Method], progress: Progress = SILENT) -> Scan:
        moments, ordered = _moments(method, table, progress), table.timeline.is_ordered
        sums = PatternSums.of_table(table, progress) if method.needs_pattern_sums else None
        lags = Lags.of_table(table, moments) if ordered else None
        return cls(table.layout, moments, lags, ordered, sums)

    @classmethod
    def of_partition(cls, table: Table, method: type[Method], ranks: bool) -> Scan:
        found = replace(cls.of_table(table, method), inspection=Inspection.of(table))
        if not table.n_rows:
            return replace(found, ranked=found.moments)
        found = replace(found, lags=found.lags or Lags.of_table(table, found.moments))
        if not (ranks and _has_long_tails(found.moments)):
            return found
        return replace(found, ranked=_ranked_moments(table))

    def merge(self, other: Scan) -> Scan:
        moments, sums = self.moments.merge(other.moments), None
        if self.pattern_sums and other.pattern_sums:
            sums = self.pattern_sums.merge(other.pattern_sums, reference=moments.reference)
        lags = self.lags.merge(other.lags) if self.lags and other.lags else self.lags or other.lags
        ranked = self.ranked.merge(other.ranked) if self.ranked and other.ranked else None
        seen = self.inspection and other.inspection and self.inspection.merge(other.inspection)
        return Scan(self.layout, moments, lags, self.ordered or other.ordered, sums, ranked, seen)


def scan_partitions(source: Source, options: Testing, searches: bool) -> Scan:
    """One pass, and a second if long tails show only in the whole."""
    change = transformer(source, options.kind, options.transform)
    ranks = searches and options.kind.resamples
    found = source.fold_tables(partial(_scan_changed, change, options.kind, ranks), Scan.merge)
    if ranks and not (found.ranked or is_small(found)) and _has_long_tails(found.moments):
        ranked = source.fold_tables(partial(_ranked_changed, change), Moments.merge)
        return replace(found, ranked=ranked)
    return found


def is_small(found: Scan) -> bool:
    """Whether the rows are no more than a sample of fixed size would be."""
    n, m = found.moments.n_rows, len(found.layout.labels)
    return n <= MOST_GATHERED_ROWS and n * m <= _MOST_GATHERED_CELLS


def _has_long_tails(moments: Moments) -> bool:
    return bool(Sample.of(moments).heavy_tailed.any())


def _ranked_moments(table: Table) -> Moments:
    return Moments.of_table(transforms.with_ranks(table, table.layout.is_number))


def _ranked_changed(change: Callable[[Table], Table], table: Table) -> Moments:
    return _ranked_moments(change(table))


def _moments(method: type[Method], table: Table, progress: Progress = SILENT) -> Moments:
    method.limit.check_table(table, method.name)
    moments = Moments.of_table(table, progress)
    if not np.isfinite(moments.powers).all():
        reject_infinity(table)
        spoilt = np.flatnonzero(~np.isfinite(moments.powers).all(axis=0)).tolist()
        raise ValueError(
            f"The values of {listing(table.layout.variables[u].name for u in spoilt)} are too "
            f"far apart to be summed. If the largest means missing, pass it in missing_values."
        )
    return moments


def _scan_changed(
    change: Callable[[Table], Table], method: type[Method], ranks: bool, table: Table
) -> Scan:
    return Scan.of_partition(change(table), method, ranks)


def _unchanged(table: Table) -> Table:
    return table


def transformer(
    source: Source, method: type[Method], transform: Transform
) -> Callable[[Table], Table]:
    if transform is None:
        return _unchanged
    if transform == "square":
        return partial(transforms.with_squares, means=_means(source, method))
    memory = source.in_memory("A transform other than 'square'")
    reject_infinity(memory.table)
    if callable(transform):
        return partial(_apply_function, transform, memory)
    return transforms.ranked if transform == "rank" else transforms.binned


def _means(source: Source, method: type[Method]) -> Floats:
    moments = source.fold_tables(partial(_moments, method), Moments.merge)
    center, scale = moments.reference
    means: Floats = center + scale * moments.powers[1] / np.maximum(moments.powers[0], 1)
    return means


def _apply_function(
    function: Callable[[pd.DataFrame], pd.DataFrame], source: MemorySource, table: Table
) -> Table:
    frame = transforms.to_frame(table, source.header)
    index = frame.index
    changed: object = function(frame)
    if not isinstance(changed, pd.DataFrame):
        raise TypeError(f"transform must return a DataFrame, not {type(changed).__name__}.")
    in_order = changed.index.equals(index) or changed.index.equals(pd.RangeIndex(len(index)))
    if len(changed) == len(index) and not in_order:
        raise ValueError("transform must keep the rows in their order, but it changed the index.")
    new = MemorySource(RawTable.of_frame(changed, Reading()), source.max_levels)
    source.add_notes(new.notes)
    return transforms.adopt(table, new.table)
