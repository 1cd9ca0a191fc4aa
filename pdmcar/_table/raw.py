"""A host's columns before they are read, and the choice among them."""

from __future__ import annotations

import difflib
from collections.abc import Hashable, Iterable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any

import pandas as pd

from pdmcar._column import RawColumn
from pdmcar._notes import NOTHING_IGNORED, Ignored
from pdmcar._read.dtypes import column_array
from pdmcar._read.options import Reading
from pdmcar._table.timeline import Timeline
from pdmcar._types import Ints
from pdmcar._wording import listing

_MOST_UNKNOWN = 8  # labels that each get a hint


@dataclass(frozen=True)
class RawTable:
    columns: Sequence[RawColumn]
    timeline: Timeline
    index: pd.Index | None = None  # the frame's own, which a user's transform may need
    others: Sequence[RawColumn] = ()  # those that `columns` and `exclude` left out
    # The columns that `given`, `cluster` and `time` name. They are not among `columns`.
    roles: Mapping[str, Sequence[RawColumn]] = field(default_factory=dict)
    ignored: Ignored = NOTHING_IGNORED  # the notes that the user has silenced

    @classmethod
    def of_frame(cls, frame: pd.DataFrame, reading: Reading) -> RawTable:
        if reading.dim is not None:
            raise TypeError("dim is for xarray objects. The observations of a table are its rows.")
        labels = frame.columns.tolist()
        declared = declared_values([*labels, *level_names(frame)], reading)
        arrays = [column_array(series) for _, series in frame.items()]
        columns = dict(enumerate(map(RawColumn, labels, arrays, declared)))
        tested = [columns.pop(j) for j in chosen(labels, reading)]
        timeline, others = Timeline.of_index(frame.index), list(columns.values())
        return cls(tested, timeline, frame.index, others, ignored=reading.ignored)

    @property
    def n_rows(self) -> int:
        return self.timeline.size

    def take(self, rows: Ints) -> RawTable:
        def taken(columns: Sequence[RawColumn]) -> list[RawColumn]:
            return [column._replace(array=column.array[rows]) for column in columns]

        roles = {role: taken(columns) for role, columns in self.roles.items()}
        index = None if self.index is None else self.index[rows]
        timeline = self.timeline.take(rows)
        return RawTable(
            taken(self.columns), timeline, index, taken(self.others), roles, self.ignored
        )

    def to_frame(self) -> pd.DataFrame:
        """The columns as they are, without a copy and without the index."""
        series = (pd.Series(c.array, dtype=c.array.dtype, copy=False) for c in self.columns)
        frame = pd.DataFrame(dict(enumerate(series)), copy=False)
        frame.columns = pd.Index([column.label for column in self.columns], tupleize_cols=False)
        return frame

    def without(self, labels: Sequence[Hashable]) -> RawTable:
        unwanted = set(labels)
        return replace(self, columns=[c for c in self.columns if c.label not in unwanted])


def decoded(frame: pd.DataFrame) -> pd.DataFrame:
    """The frame without those of Arrow's types and encodings that pandas cannot compare."""
    coded = [
        j
        for j, dtype in enumerate(frame.dtypes.tolist())
        if isinstance(dtype, pd.ArrowDtype) and dtype.kind not in "iuf"
    ]
    frame = frame.copy(deep=False) if coded else frame
    for j in coded:
        frame.isetitem(j, column_array(frame.iloc[:, j]))
    return frame


def level_names(frame: pd.DataFrame) -> list[Hashable]:
    """The levels of the index that an option can name, as it names columns."""
    return [name for name in frame.index.names if name is not None and name not in frame.columns]


def chosen(labels: Sequence[Hashable], reading: Reading) -> list[int]:
    """The positions that `columns` and `exclude` leave."""
    kept = list(range(len(labels)))
    if reading.columns is not None:
        kept = positions(labels, reading.columns, "columns")
    if reading.exclude is not None:
        dropped = set(positions(labels, reading.exclude, "exclude"))
        kept = [j for j in kept if j not in dropped]
    return kept


def declared_values(labels: Sequence[Hashable], reading: Reading) -> list[list[Any]]:
    """The `missing_values` of each column."""
    if not isinstance(reading.missing_values, Mapping):
        return [reading.missing_values or []] * len(labels)
    declared: list[list[Any]] = [[] for _ in labels]
    for label, values in reading.missing_values.items():
        for j in positions(labels, [label], "missing_values"):
            declared[j] += values
    return declared


def positions(labels: Sequence[Hashable], wanted: Any, argument: str) -> list[int]:
    """Where the wanted labels stand. The top level of a MultiIndex stands for all under it."""
    places: dict[Hashable, list[int]] = {}
    for j, label in enumerate(labels):
        prefixes = [label[:k] for k in range(1, len(label))] if isinstance(label, tuple) else []
        for name in (label, *prefixes, *(prefix[0] for prefix in prefixes[:1])):
            places.setdefault(name, []).append(j)
    several = isinstance(wanted, list) or (isinstance(wanted, tuple) and wanted not in places)
    names = list(wanted) if several else [wanted]
    if unknown := [name for name in names if name not in places]:
        if len(unknown) > _MOST_UNKNOWN:
            raise KeyError(
                f"{listing(dict.fromkeys(unknown), 3)}, given in {argument}, are not in the data. "
                f"It takes the labels of columns, not their values."
            )
        raise KeyError(" ".join(_not_found(name, labels, argument) for name in unknown))
    return list(dict.fromkeys(j for name in names for j in places[name]))


def _not_found(name: Hashable, labels: Iterable[Hashable], argument: str) -> str:
    spelled = {str(label).casefold(): label for label in labels}
    nearest = difflib.get_close_matches(str(name).casefold(), spelled, n=1, cutoff=0.5)
    hint = f"Did you mean {spelled[nearest[0]]!r}?" if nearest else ""
    hint = hint or f"There are {listing(labels, 8) or 'none'}."
    return f"{name!r}, given in {argument}, is not in the data. {hint}"
