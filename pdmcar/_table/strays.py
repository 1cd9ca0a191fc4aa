"""Rows that are not data, such as titles and footnotes, in a table that lies in partitions.

The rules for a frame in memory judge an abstract of the table: its first and last rows, some from
its body, and those that may repeat the header. Each partition then drops the rows that were found.
"""

from __future__ import annotations

import contextlib
import operator
from collections.abc import Hashable, Iterable, Sequence
from dataclasses import dataclass
from functools import cache, partial
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from pdmcar._column import RawColumn
from pdmcar._reading.native import is_native
from pdmcar._reading.sheet import as_floats
from pdmcar._reading.tidy import Tidied, tidied
from pdmcar._table.part import Part
from pdmcar._table.raw import RawTable, column_array
from pdmcar._table.source import Source
from pdmcar._types import Bools, Floats, Ints

_EDGE = 32  # rows at each end; the rules look no further
_BODY = 400
_BODY_PER_COPY = 8  # the rules take frequent copies of the header for data


class Abstract(NamedTuple):
    frame: pd.DataFrame
    n_rows: int  # of the table

    @classmethod
    def of(cls, raw: RawTable, order: Sequence[int]) -> Abstract:
        """`order` puts the columns as they stand in the file."""
        columns = [raw.columns[j] for j in order]
        rows = _telling_rows(columns, raw.n_rows)
        frame = pd.DataFrame({j: _series(c.array[rows]) for j, c in enumerate(columns)})
        labels = pd.Index([column.label for column in columns], tupleize_cols=False)
        return cls(frame.set_axis(labels, axis=1), raw.n_rows)

    @classmethod
    def of_part(cls, part: Part) -> Abstract:
        return cls.of(part.raw, range(len(part.raw.columns)))

    def merge(self, other: Abstract) -> Abstract:
        if not (self.n_rows and other.n_rows):
            return self if self.n_rows else other
        frame = pd.concat([self.frame, other.frame], ignore_index=True)
        columns = [RawColumn(label, column_array(series)) for label, series in frame.items()]
        rows = _telling_rows(columns, len(frame))
        return Abstract(frame.iloc[rows].reset_index(drop=True), self.n_rows + other.n_rows)

    def tidied(
        self, source: Source, mentioned: Sequence[Hashable], order: Sequence[int] | None = None
    ) -> Tidied:
        """A last row that calls itself a total takes a pass over `source`, to check its sums."""

        @cache
        def unseen() -> Floats:
            sums = partial(_sums_of_part, order or range(len(source.labels)))
            whole: Floats = source.fold(sums, operator.add)
            return whole - _sums(column for _, column in self.frame.items())

        return tidied(self.frame, mentioned, lambda k: tuple(unseen()[k]))


@dataclass(frozen=True)
class Strays:
    """What was left out of an abstract, and so is left out of every partition."""

    rows: Sequence[tuple[Any, ...]]  # their cells, with None for an empty one
    places: Sequence[int]  # the columns that stay
    labels: Sequence[Hashable]  # their names in the true header
    numeric: Sequence[bool]  # which of them hold numbers without those rows

    @classmethod
    def of(cls, abstract: pd.DataFrame, tidy: Tidied) -> Strays:
        assert tidy.kept is not None
        stray = abstract.drop(index=tidy.kept.tolist()).astype(object)
        rows = [tuple(map(_cell, row)) for row in stray.itertuples(index=False, name=None)]
        labels = tidy.frame.columns.tolist()
        names = {str(label) for label in labels}
        # A column goes only if it is an empty margin, which has no name in any header.
        filled = abstract.iloc[tidy.kept].notna().any().tolist()
        places = [
            j
            for j, label in enumerate(abstract.columns)
            if filled[j] or names & {str(label), *(str(row[j]).strip() for row in rows)}
        ]
        numeric = [dtype.kind in "iuf" for dtype in tidy.frame.dtypes]
        rows = [row for row in dict.fromkeys(rows) if any(cell is not None for cell in row)]
        return cls(rows, places, labels, numeric)

    def found_in(self, raw: RawTable) -> Bools:
        """Which rows are strays. `raw` has all the table's columns."""
        is_stray = np.zeros(raw.n_rows, dtype=bool)
        for row in self.rows:
            is_stray[_copies(raw.columns, row, raw.n_rows)] = True
        if not is_stray.any():
            return is_stray
        # Blank rows go with a stray one that they adjoin. Elsewhere they are data.
        is_odd = is_stray.copy()
        is_odd[_copies(raw.columns, [None] * len(raw.columns), raw.n_rows)] = True
        run = np.cumsum(~is_odd)
        return is_odd & np.isin(run, run[is_stray])

    def removed(self, raw: RawTable) -> RawTable:
        """`raw` without them, in the columns that stay."""
        if (is_stray := self.found_in(raw)).any():
            raw = raw.take(np.flatnonzero(~is_stray))
        columns = [
            RawColumn(label, _as_numbers(raw.columns[j].array) if numeric else raw.columns[j].array)
            for j, label, numeric in zip(self.places, self.labels, self.numeric, strict=True)
        ]
        return RawTable(columns, raw.timeline, raw.index)


def _sums_of_part(order: Sequence[int], part: Part) -> Floats:
    return _sums(_series(part.raw.columns[j].array) for j in order)


def _sums(columns: Iterable[pd.Series[Any]]) -> Floats:
    """The sum and the count of each column's finite numbers."""
    finite = (values[np.isfinite(values)] for values in map(as_floats, columns))
    return np.array([(values.sum(), len(values)) for values in finite], dtype=float)


def _telling_rows(columns: Sequence[RawColumn], n: int) -> Ints:
    # The first cell may bear a byte-order mark, so the last ones are compared.
    named = [c for c in columns if isinstance(c.label, str) and not is_native(c.array)][1:][-2:]
    copies = _copies(named, [column.label for column in named], n) if named else np.arange(0)
    copies = copies[: n // _BODY_PER_COPY]
    body = np.linspace(0, n - 1, min(max(_BODY, _BODY_PER_COPY * len(copies)), n)).round()
    rows = np.r_[np.arange(min(_EDGE, n)), body, copies, np.arange(max(n - _EDGE, 0), n)]
    return np.unique(rows.astype(np.intp))


def _copies(columns: Sequence[RawColumn], cells: Sequence[Any], n: int) -> Ints:
    """The rows that have these cells. Filled ones are compared first, as few rows share them."""
    rows = np.arange(n)
    for column, cell in sorted(zip(columns, cells, strict=True), key=lambda x: x[1] is None):
        rows = rows[_equal(column.array if len(rows) == n else column.array[rows], cell)]
    return rows


def _equal(array: Any, cell: Any) -> Bools:
    if cell is None:
        return np.asarray(pd.isna(array))
    try:
        return np.asarray((_series(array) == cell).to_numpy(dtype=bool, na_value=False))
    except (TypeError, ValueError, NotImplementedError):  # cells that are lists or arrays
        return np.zeros(len(array), dtype=bool)


def _as_numbers(array: Any) -> Any:
    if not is_native(array):
        with contextlib.suppress(TypeError, ValueError):
            return pd.to_numeric(_series(array).to_numpy(dtype=object, na_value=np.nan))
    return array


def _series(array: Any) -> pd.Series[Any]:
    series: pd.Series[Any] = pd.Series(array, dtype=array.dtype, copy=False)
    return series


def _cell(value: Any) -> Any:
    return None if not pd.api.types.is_scalar(value) or pd.isna(value) else value
