"""Frames that are read part by part, as pandas would read them whole: Dask's and Polars'."""

from __future__ import annotations

import operator
from abc import ABC, abstractmethod
from collections.abc import Hashable, Sequence
from dataclasses import dataclass, replace
from functools import cache, partial
from typing import Any, Generic, TypeVar

import numpy as np
import pandas as pd

from pdmcar._errors import NotTestableError
from pdmcar._hosts.pandas import DataFrameAccessor
from pdmcar._options import Testing
from pdmcar._progress import SILENT, Progress
from pdmcar._read.dtypes import column_array, is_native
from pdmcar._read.options import Reading
from pdmcar._read.strays import Edges, Strays, column_sums, find_strays, reading_notes
from pdmcar._resolve.keyed import keyed
from pdmcar._table.part import Part, Survey, make_plans, merge_surveys
from pdmcar._table.raw import RawTable, chosen, positions
from pdmcar._table.source import Source
from pdmcar._table.timeline import Timeline
from pdmcar._types import Floats
from pdmcar._wording import listing

Parts = TypeVar("Parts", bound=Source)


@dataclass(frozen=True)
class PartReader:
    """Makes a table of each part of a frame, out of the columns that are `loaded`."""

    header: RawTable
    places: Sequence[int]  # of the header's columns, in the frame without its strays
    loaded: Sequence[int]  # all the frame's columns if it has strays, and otherwise those places
    labels: Sequence[Hashable]  # of the loaded columns
    strays: Strays | None

    def __call__(self, part: pd.DataFrame) -> RawTable:
        if part.columns.tolist() != self.labels:
            if not part.columns.is_unique or set(part.columns) != set(self.labels):
                raise ValueError(
                    f"One partition has the columns {listing(part.columns, 10)}, and the frame has "
                    f"{listing(self.labels, 10)}. Give all partitions the same ones."
                )
            part = part[list(self.labels)]
        if self.strays:
            part = self.strays.removed(part).iloc[:, list(self.places)]
        pairs = zip(self.header.columns, part.items(), strict=True)
        columns = [own._replace(array=_like(own.array, series)) for own, (_, series) in pairs]
        return RawTable(columns, Timeline.of_index(part.index), part.index)


class LazyTable(ABC, Generic[Parts]):
    """`meta` has the frame's columns and dtypes, and no rows."""

    def __init__(self, meta: pd.DataFrame, progress: Progress = SILENT) -> None:
        self.meta, self.progress = meta, progress

    @abstractmethod
    def parts(self, reader: PartReader, reading: Reading) -> Parts:
        """The source whose parts `reader` reads."""

    @abstractmethod
    def gathered(self) -> DataFrameAccessor:
        """All the rows in memory."""

    def to_test(self, testing: Testing, reading: Reading, by: Sequence[Any] = ()) -> Source:
        """`source`, with the columns that `cluster` names set apart."""
        if "cluster" not in testing.roles:
            return self.source(reading, by)
        read, labels = partial(self.source, reading), self.meta.columns.tolist()
        return keyed(
            read, labels, testing.cluster, by, lambda: self.gathered()._to_test(testing, reading)
        )

    def source(self, reading: Reading, keys: Sequence[Any] = ()) -> Parts:
        """The chosen columns and then the `keys`, without the rows that are not data."""
        try:
            reader, source = self._open(reading, keys)
        except KeyError:
            # The labels may be those of a header that stands under a title.
            if strays := self._strays(reading):
                return self._open(reading, keys, strays)[1]
            raise
        if not _text_columns(source):
            return source
        edges = _survey(source)
        judge = partial(strays_of, source, edges, reader.places, self.meta.shape[1], reading)
        if not source.header.others:
            strays = judge()
        else:
            # The other columns are loaded only if these show a stray row.
            try:
                is_suspect = judge() is not None
            except NotTestableError:
                is_suspect = True
            strays = self._strays(reading) if is_suspect else None
        if strays:
            return self._open(reading, keys, strays)[1]
        source.add_notes(reading_notes(edges.frame))
        return source

    def _strays(self, reading: Reading) -> Strays | None:
        """From a pass over all the columns."""
        reader, source = self._open(Reading())
        if not _text_columns(source):
            return None
        edges = source.fold(edges_of, Edges.merge)
        return strays_of(source, edges, reader.places, self.meta.shape[1], reading)

    def _open(
        self, reading: Reading, keys: Sequence[Any] = (), strays: Strays | None = None
    ) -> tuple[PartReader, Parts]:
        meta = strays.relabelled(self.meta) if strays else self.meta
        labels = meta.columns.tolist()
        if keys:
            positions(labels, list(keys), "by")
            tested = [labels[j] for j in chosen(labels, reading) if labels[j] not in keys]
            reading = replace(reading, columns=[*tested, *keys], exclude=None)
        header, places = RawTable.of_frame(meta, reading), chosen(labels, reading)
        loaded = list(range(self.meta.shape[1])) if strays else places
        reader = PartReader(header, places, loaded, self.meta.columns[loaded].tolist(), strays)
        source = self.parts(reader, reading)
        source.progress = self.progress
        source.add_notes(strays.notes if strays else [])
        if meta.columns.is_unique and header.others:
            everything = Reading(columns=[c.label for c in (*header.columns, *header.others)])
            source.with_others = lambda: self._open(everything, (), strays)[1]
        return reader, source


def edges_of(part: Part) -> Edges:
    return Edges.of(part.raw.to_frame())


def strays_of(
    source: Source, edges: Edges, places: Sequence[int], width: int, reading: Reading
) -> Strays | None:
    """The strays of a table of `width` columns, of which `source` has those at `places`.

    The others count as empty margins.
    """
    names = dict(zip(places, source.labels, strict=True))
    labels = pd.Index([names.get(j, "") for j in range(width)], tupleize_cols=False)
    frame = edges.frame.set_axis(pd.Index(places), axis=1).reindex(columns=range(width))

    @cache
    def unseen() -> dict[int, Any]:
        """It takes a pass, and is needed only to check a last row that calls itself a total."""
        rest = source.fold(_sums, operator.add) - column_sums(edges.frame)
        return dict(zip(places, map(tuple, rest), strict=True))

    return find_strays(frame.set_axis(labels, axis=1), reading.mentioned, lambda j: unseen()[j])


def _sums(part: Part) -> Floats:
    return column_sums(part.raw.to_frame())


def _text_columns(source: Source) -> list[int]:
    return [j for j, column in enumerate(source.header.columns) if not is_native(column.array)]


def _survey(source: Source) -> Edges:
    """One pass both settles how the source's text is read, and gives its edges."""
    summarise = partial(_survey_part, _text_columns(source), source.max_levels)
    survey, edges = source.fold(summarise, _merge)
    source.plans = make_plans(source.labels, survey, source.max_levels)
    return edges


def _survey_part(text: Sequence[int], max_levels: int, part: Part) -> tuple[Survey, Edges]:
    return part.survey(text, max_levels), edges_of(part)


def _merge(a: tuple[Survey, Edges], b: tuple[Survey, Edges]) -> tuple[Survey, Edges]:
    return merge_surveys(a[0], b[0]), a[1].merge(b[1])


def _like(declared: Any, series: pd.Series[Any]) -> Any:
    """A part that has nulls may hold as objects what the frame declares as booleans or numbers."""
    array = column_array(series)
    if is_native(array) or not is_native(declared):
        return array
    if series.isna().all():
        nullable = pd.Series(declared).convert_dtypes().array
        return nullable.take(np.full(len(series), -1), allow_fill=True)
    return column_array(series.convert_dtypes())
