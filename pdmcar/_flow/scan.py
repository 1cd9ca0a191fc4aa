"""One pass over a source, into everything that a test needs."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial

import numpy as np
import pandas as pd

from pdmcar._encoding import transforms
from pdmcar._encoding.encode import reject_infinity
from pdmcar._encoding.raw import RawTable
from pdmcar._encoding.reading import Reading
from pdmcar._encoding.source import MemorySource, Source
from pdmcar._encoding.table import Layout, Table
from pdmcar._methods.method import Method
from pdmcar._moments.lags import Lags
from pdmcar._moments.pattern_sums import PatternSums
from pdmcar._moments.sums import Moments
from pdmcar._options import Transform
from pdmcar._progress import SILENT, Progress
from pdmcar._types import Floats
from pdmcar._wording import listing


@dataclass(frozen=True)
class Scan:
    layout: Layout
    moments: Moments
    lags: Lags
    timed: bool
    pattern_sums: PatternSums | None

    @classmethod
    def of_table(cls, table: Table, method: type[Method], progress: Progress = SILENT) -> Scan:
        moments = _moments(method, table, progress)
        sums = PatternSums.of_table(table, progress) if method.needs_pattern_sums else None
        return cls(table.layout, moments, Lags.of_table(table, moments), table.timeline.timed, sums)

    def merge(self, other: Scan) -> Scan:
        moments, sums = self.moments.merge(other.moments), None
        if self.pattern_sums and other.pattern_sums:
            sums = self.pattern_sums.merge(other.pattern_sums, reference=moments.reference)
        return Scan(
            self.layout, moments, self.lags.merge(other.lags), self.timed or other.timed, sums
        )


def scan(
    source: Source, method: type[Method], transform: Transform = None
) -> tuple[Scan, Table | None]:
    """The source's scan, and its transformed table if that is in memory."""
    change = _transformer(source, method, transform)
    if isinstance(source, MemorySource):
        table = change(source.table)
        return Scan.of_table(table, method, source.progress), table
    return source.fold_tables(partial(_scan_changed, change, method), Scan.merge), None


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


def _scan_changed(change: Callable[[Table], Table], method: type[Method], table: Table) -> Scan:
    return Scan.of_table(change(table), method)


def _unchanged(table: Table) -> Table:
    return table


def _transformer(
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
