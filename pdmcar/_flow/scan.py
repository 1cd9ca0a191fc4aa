"""One pass over a table, into everything that a test needs."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from pdmcar._calibration.search.clustered import SummedClusters
from pdmcar._calibration.search.shapes import Shapes
from pdmcar._calibration.second.calendar import hourly_tally
from pdmcar._design.keyed import Keys, merge_sizes
from pdmcar._methods.method import Method
from pdmcar._moments.lags import Lags
from pdmcar._moments.pattern_sums import PatternSums
from pdmcar._moments.sums import Moments
from pdmcar._moments.tally import Tally
from pdmcar._options import Transform
from pdmcar._progress import SILENT, Progress
from pdmcar._reading.options import Reading
from pdmcar._table import transforms
from pdmcar._table.inspection import Inspection
from pdmcar._table.raw import RawTable
from pdmcar._table.sketch import Ranking
from pdmcar._table.source import MemorySource
from pdmcar._table.table import Layout, Table, reject_infinity
from pdmcar._table.timeline import Timeline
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
    # The rest is for partitions, whose rows are not at hand later.
    inspection: Inspection | None = None
    ranking: Ranking | None = None  # if a search will follow
    empty: Table | None = None  # the variables without rows, if that search has shapes
    hourly: Tally | None = None  # the missing values, if the rows have dates
    sizes: pd.Series[int] | None = None  # the rows of each cluster, if those are few
    ranked: Moments | None = None  # with ranks for the variables that it wants them of
    shapes: Shapes | None = None
    clusters: SummedClusters | None = None
    margin: Floats | None = None  # of each mean's shift under `dropna()`, given those clusters

    @classmethod
    def of_table(cls, table: Table, method: type[Method], progress: Progress = SILENT) -> Scan:
        moments, ordered = checked_moments(method, table, progress), table.timeline.is_ordered
        sums = PatternSums.of_table(table, progress) if method.needs_pattern_sums else None
        lags = Lags.of_table(table, moments) if ordered else None
        return cls(table.layout, moments, lags, ordered, sums)

    @classmethod
    def of_partition(
        cls, table: Table, method: type[Method], searches: bool, seen: Inspection
    ) -> Scan:
        found = cls.of_table(table, method)
        # Neighbouring rows may be alike, but declared clusters allow for that.
        keys, lags = table.timeline if isinstance(table.timeline, Keys) else None, found.lags
        if not (lags or keys) and table.n_rows:
            lags = Lags.of_table(table, found.moments)
        ranking = Ranking.rough(table) if searches else None
        empty = None
        if method.shapes:
            empty = Table(table.columns, Timeline(0, timed=False)).take(np.arange(0))
        clock = table.timeline.clock
        hourly = hourly_tally(clock, table.holes()) if searches and clock is not None else None
        return replace(
            found,
            lags=lags,
            inspection=seen,
            ranking=ranking,
            empty=empty,
            hourly=hourly,
            sizes=keys.sizes() if keys else None,
        )

    def merge(self, other: Scan) -> Scan:
        moments, sums = self.moments.merge(other.moments), None
        if self.pattern_sums and other.pattern_sums:
            sums = self.pattern_sums.merge(other.pattern_sums, reference=moments.reference)
        lags = self.lags.merge(other.lags) if self.lags and other.lags else self.lags or other.lags
        seen = self.inspection and other.inspection and self.inspection.merge(other.inspection)
        ranking = self.ranking and other.ranking and self.ranking.merge(other.ranking)
        ordered = self.ordered or other.ordered
        a, b = self.hourly, other.hourly
        hourly = a.merge(b) if a and b else a or b
        sizes = merge_sizes(self.sizes, other.sizes)
        return Scan(
            self.layout, moments, lags, ordered, sums, seen, ranking, self.empty, hourly, sizes
        )

    @property
    def is_small(self) -> bool:
        """Whether the rows are no more than a sample of fixed size would be."""
        n, m = self.moments.n_rows, len(self.layout.labels)
        return n <= MOST_GATHERED_ROWS and n * m <= _MOST_GATHERED_CELLS


def checked_moments(method: type[Method], table: Table, progress: Progress = SILENT) -> Moments:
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


def transformed(source: MemorySource, method: type[Method], transform: Transform) -> Table:
    table = source.table
    if transform is None:
        return table
    if transform == "square":
        return transforms.with_squares(table, means_of(checked_moments(method, table)))
    reject_infinity(table)
    if callable(transform):
        return _apply_function(transform, source, table)
    return transforms.ranked(table) if transform == "rank" else transforms.binned(table)


def means_of(moments: Moments) -> Floats:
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
