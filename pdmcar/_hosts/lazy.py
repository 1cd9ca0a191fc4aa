"""Frames that are read part by part, as pandas would read them whole: Dask's and Polars'."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import partial
from typing import Any, TypeVar

import numpy as np
import pandas as pd

from pdmcar._column import RawColumn
from pdmcar._design.keyed import keyed
from pdmcar._flow.scan import MOST_GATHERED_ROWS
from pdmcar._hosts.keys import keys_last
from pdmcar._hosts.pandas import DataFrameAccessor
from pdmcar._options import Testing
from pdmcar._progress import SILENT, Progress
from pdmcar._reading.native import is_native
from pdmcar._reading.options import Reading
from pdmcar._reading.tidy import Tidied, tidied
from pdmcar._table.part import Part, Survey, make_plans, merge_surveys
from pdmcar._table.raw import RawTable, chosen, column_array
from pdmcar._table.source import Deal, MemorySource, Source
from pdmcar._table.strays import Abstract, Strays
from pdmcar._table.timeline import Timeline

T = TypeVar("T")


class LazyTable(ABC):
    """`meta` has the frame's columns and dtypes, and no rows."""

    def __init__(self, meta: pd.DataFrame, progress: Progress = SILENT) -> None:
        self.meta, self.progress = meta, progress

    @abstractmethod
    def open(self, reading: Reading) -> Source:
        """The chosen columns as they are. The host need not load the others."""

    @abstractmethod
    def gathered(self) -> DataFrameAccessor:
        """All the rows. Ask only when they are few."""

    @abstractmethod
    def in_memory(self, purpose: str) -> DataFrameAccessor:
        """All the rows however many they are, or else an error about `purpose`."""

    def cast(self, testing: Testing, reading: Reading, by: Sequence[Any] = ()) -> Source:
        """`source`, with the columns that `cluster` names set apart."""
        if "cluster" not in testing.roles:
            return self.source(reading, by)
        read, labels = partial(self.source, reading), self.meta.columns.tolist()
        return keyed(
            read, labels, testing.cluster, by, lambda: self.gathered()._cast(testing, reading)
        )

    def source(self, reading: Reading, keys: Sequence[Any] = ()) -> Source:
        """Without the rows that are not data. The `keys` of `test_by` are its last columns."""
        labels = self.meta.columns.tolist()
        try:
            chosen_reading = _with_keys(labels, keys, reading)
            source = self._opened(chosen_reading)
        except KeyError:
            # The labels may be those of a header that stands under a title.
            if clean := self._without_strays(reading, keys):
                return clean
            raise
        if self.meta.columns.is_unique and source.header.others:
            everything = [*source.labels, *(column.label for column in source.header.others)]
            source.with_others = partial(self._opened, Reading(columns=everything))
        if all(is_native(column.array) for column in source.header.columns):
            return source
        order = np.argsort(chosen(labels, chosen_reading)).tolist()
        abstract = _surveyed(source, order)
        tidy = abstract.tidied(source, reading.mentioned, order)
        clean = None
        if tidy.kept is not None or self._may_hide_strays(abstract, reading):
            clean = self._without_strays(reading, keys, None if source.header.others else abstract)
        if tidy.kept is None:
            source.add_notes(tidy.notes)
        return clean or source

    def _may_hide_strays(self, abstract: Abstract, reading: Reading) -> bool:
        """A footnote stands out by its empty cells, and the chosen columns may have too few.

        So the other columns are put back, empty. They are read only if that shows a stray row.
        """
        everything = self.meta.columns
        if not everything.is_unique or len(everything) == abstract.frame.shape[1]:
            return False
        wide = abstract.frame.reindex(columns=everything)
        return tidied(wide, reading.mentioned).kept is not None

    def _opened(self, reading: Reading) -> Source:
        source = self.open(reading)
        source.progress = self.progress
        return source

    def _without_strays(
        self, reading: Reading, keys: Sequence[Any], abstract: Abstract | None = None
    ) -> Source | None:
        """None if the whole table has no such rows."""
        whole = self._opened(Reading())
        if all(is_native(column.array) for column in whole.header.columns):
            return None
        abstract = abstract or whole.fold(Abstract.of_part, Abstract.merge)
        tidy = abstract.tidied(whole, reading.mentioned)
        if tidy.kept is None:
            return None
        if abstract.n_rows <= MOST_GATHERED_ROWS:
            return self.gathered()._source(reading)
        return Cleaned(self, whole, abstract, tidy, _with_keys(list(tidy.frame), keys, reading))


class Cleaned(Source):
    """`whole` has all the columns. `convert` makes this source's table of one of its parts."""

    def __init__(
        self, table: LazyTable, whole: Source, abstract: Abstract, tidy: Tidied, reading: Reading
    ) -> None:
        strays = Strays.of(abstract.frame, tidy)
        meta = abstract.frame.iloc[:0, list(strays.places)].set_axis(tidy.frame.columns, axis=1)
        super().__init__(RawTable.of_frame(meta, reading), reading.max_levels, tidy.notes)
        places = chosen(list(strays.labels), reading)
        self.convert = partial(_cleaned, strays, places, self.header.columns)
        self.whole, self._table, self._reading, self.progress = (
            whole,
            table,
            reading,
            table.progress,
        )
        self.may_load = whole.may_load
        if self.header.others:
            rest = [*self.labels, *(column.label for column in self.header.others)]
            self.with_others = partial(Cleaned, table, whole, abstract, tidy, Reading(columns=rest))

    def fold(self, summarise: Callable[[Part], T], merge: Callable[[T, T], T]) -> T:
        self.whole.progress = self.progress
        return self.whole.fold(partial(_summarise_converted, self.convert, summarise), merge)

    def fold_piles(
        self,
        deal: Deal,
        n_piles: int,
        summarise: Callable[[Sequence[bytes]], T],
        merge: Callable[[T, T], T],
    ) -> T:
        converted = partial(_summarise_converted, self.convert, deal)
        return self.whole.fold_piles(converted, n_piles, summarise, merge)

    def in_memory(self, purpose: str) -> MemorySource:
        return self._table.in_memory(purpose)._source(self._reading)

    def gathered(self) -> MemorySource:
        return self._table.gathered()._source(self._reading)


def raw_part(header: Sequence[RawColumn], frame: pd.DataFrame) -> RawTable:
    """One part's table. Its columns are those of the header, in their order."""
    pairs = zip(header, frame.items(), strict=True)
    columns = [own._replace(array=_like(own.array, series)) for own, (_, series) in pairs]
    return RawTable(columns, Timeline.of_index(frame.index), frame.index)


def _like(declared: Any, series: pd.Series[Any]) -> Any:
    """A part that has nulls may hold as objects what the frame declares as booleans or numbers."""
    array = column_array(series)
    if is_native(array) or not is_native(declared):
        return array
    if series.isna().all():
        nullable = pd.Series(declared).convert_dtypes().array
        return nullable.take(np.full(len(series), -1), allow_fill=True)
    return column_array(series.convert_dtypes())


def _with_keys(labels: list[Any], keys: Sequence[Any], reading: Reading) -> Reading:
    return keys_last(labels, list(keys), reading) if keys else reading


def _surveyed(source: Source, order: Sequence[int]) -> Abstract:
    """One pass gives both the plans for the source's text and its abstract."""
    text = [j for j, column in enumerate(source.header.columns) if not is_native(column.array)]
    survey, abstract = source.fold(partial(_survey, text, source.max_levels, order), _merge)
    source.plans = make_plans(source.labels, survey, source.max_levels)
    return abstract


def _survey(
    text: Sequence[int], max_levels: int, order: Sequence[int], part: Part
) -> tuple[Survey, Abstract]:
    return part.survey(text, max_levels), Abstract.of(part.raw, order)


def _merge(a: tuple[Survey, Abstract], b: tuple[Survey, Abstract]) -> tuple[Survey, Abstract]:
    return merge_surveys(a[0], b[0]), a[1].merge(b[1])


def _cleaned(
    strays: Strays, places: Sequence[int], header: Sequence[RawColumn], raw: RawTable
) -> RawTable:
    raw = strays.removed(raw)
    pairs = zip(header, places, strict=True)
    return replace(raw, columns=[own._replace(array=raw.columns[j].array) for own, j in pairs])


def _summarise_converted(
    convert: Callable[[RawTable], RawTable], summarise: Callable[[Part], T], part: Part
) -> T:
    return summarise(Part(convert(part.raw)))
