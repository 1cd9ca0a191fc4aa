"""One pass over a table or a partition, into the sums that a test needs."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from pdmcar._calibrate.calendar import sums_by_hour
from pdmcar._calibrate.closed import SummedClusters
from pdmcar._calibrate.features import Features
from pdmcar._calibrate.lags import Lags
from pdmcar._calibrate.outcome import SumsByKey
from pdmcar._calibrate.scores import Scores
from pdmcar._calibrate.starts import Steps
from pdmcar._errors import NotTestableError
from pdmcar._methods.method import Method
from pdmcar._methods.moments import Moments, PatternSums
from pdmcar._options import Transform
from pdmcar._progress import SILENT, Progress
from pdmcar._read.options import Reading
from pdmcar._resolve.keyed import Keys, merge_sizes
from pdmcar._table import transforms
from pdmcar._table.inspection import Inspection
from pdmcar._table.ranks import Ranking
from pdmcar._table.raw import RawTable
from pdmcar._table.source import MemorySource
from pdmcar._table.table import Table, reject_infinity
from pdmcar._table.timeline import Timeline
from pdmcar._types import Floats
from pdmcar._wording import listing


@dataclass(frozen=True)
class Scan:
    """The sums of one table, or of one group of its rows. Those of partitions merge."""

    table: Table  # of partitions, the columns without their rows
    moments: Moments
    lags: Lags | None
    ordered: bool  # in time or in space
    pattern_sums: PatternSums | None
    # What stands in for the rows of partitions, from the first pass.
    inspection: Inspection | None = None
    ranking: Ranking | None = None  # if a search will follow
    hourly: SumsByKey | None = None  # the missing values, if the rows have dates
    steps: Steps | None = None  # if they have a time
    sizes: pd.Series[int] | None = None  # the rows of each cluster, if those are few
    # And from later passes.
    ranked: Moments | None = None  # with ranks for the variables that have long tails
    features: Features | None = None
    scores: Scores | None = None  # of those features
    clusters: SummedClusters | None = None
    margin: Floats | None = None  # of each mean's shift under `dropna()`, given those clusters

    @classmethod
    def of_table(cls, table: Table, method: type[Method], progress: Progress = SILENT) -> Scan:
        moments, ordered = checked_moments(method, table, progress), table.timeline.is_ordered
        sums = PatternSums.of_table(table, progress) if method.needs_pattern_sums else None
        lags = Lags.of_table(table, moments) if ordered else None
        return cls(table, moments, lags, ordered, sums)

    @classmethod
    def of_partition(cls, table: Table, method: type[Method], *, searches: bool) -> Scan:
        empty = Table(table.columns, Timeline(0, timed=False)).take(np.arange(0))
        found = replace(cls.of_table(table, method), table=empty)
        if isinstance(table.timeline, Keys):
            found = replace(found, sizes=table.timeline.sizes())
        elif table.n_rows and not found.lags:
            # Neighbouring rows may be alike, for which only declared clusters allow.
            found = replace(found, lags=Lags.of_table(table, found.moments))
        if not searches:
            return found
        if (clock := table.timeline.clock) is not None:
            found = replace(found, hourly=sums_by_hour(clock, table.holes()))
        return replace(found, ranking=Ranking.rough(table), steps=Steps.of_table(table))

    def merge(self, other: Scan) -> Scan:
        moments, sums = self.moments.merge(other.moments), None
        if self.pattern_sums and other.pattern_sums:
            sums = self.pattern_sums.merge(other.pattern_sums, reference=moments.reference)
        return Scan(
            table=self.table,
            moments=moments,
            lags=merged(self.lags, other.lags),
            ordered=self.ordered or other.ordered,
            pattern_sums=sums,
            inspection=merged(self.inspection, other.inspection),
            ranking=merged(self.ranking, other.ranking),
            hourly=merged(self.hourly, other.hourly),
            steps=merged(self.steps, other.steps),
            sizes=merge_sizes(self.sizes, other.sizes),
        )


def merged(a: Any, b: Any) -> Any:
    """Two summaries as one: things that have a `merge`, or dicts of them by key. None is none."""
    if a is None or b is None:
        return b if a is None else a
    if isinstance(a, dict):
        return a | {key: merged(a.get(key), found) for key, found in b.items()}
    return a.merge(b)


def checked_moments(method: type[Method], table: Table, progress: Progress = SILENT) -> Moments:
    """The moments, or a refusal if the table is too wide or its sums overflow."""
    method.limit.check_table(table, method.name)
    moments = Moments.of_table(table, progress)
    if not np.isfinite(moments.powers).all():
        reject_infinity(table)
        spoilt = np.flatnonzero(~np.isfinite(moments.powers).all(axis=0)).tolist()
        raise NotTestableError(
            f"The values of {listing(table.layout.variables[u].name for u in spoilt)} are too "
            f"far apart to be summed. If the largest means missing, pass it in missing_values."
        )
    return moments


def transformed(source: MemorySource, method: type[Method], transform: Transform) -> Table:
    """The table in memory under the option `transform`."""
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
    """Of every variable, in its own unit."""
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
    source.add_notes(new.drafts)
    return transforms.adopt(table, new.table)
