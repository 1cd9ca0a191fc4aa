"""A table without the rows of its file that are not data, under the file's true header.

`find_strays` judges a frame, or the `Edges` of a table that lies in partitions. The `Strays` that
it finds are then dropped from that frame, or from each partition.
"""

from __future__ import annotations

import contextlib
from collections import Counter
from collections.abc import Hashable, Sequence
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from pdmcar._notes import Note, NoteKind
from pdmcar._read import misread
from pdmcar._read.sheet import (
    EDGE,
    Cells,
    Header,
    Sheet,
    Unseen,
    as_floats,
    as_label,
    is_renumbered,
    is_text,
    is_unnamed,
)
from pdmcar._types import Bools, Floats, Ints
from pdmcar._wording import count, listing, words

STRAY_ROWS = NoteKind(
    "stray-rows", "caution", "Titles, further headers, footnotes or totals were left out."
)


@dataclass(frozen=True)
class Strays:
    """The rows of a table that are not data, and its columns without them."""

    rows: Sequence[Cells]
    places: Sequence[int]  # the columns that stay, which are all but the empty margins
    labels: Sequence[Hashable]  # their names in the true header
    are_numbers: Sequence[bool]  # which of them are text only because of those rows
    notes: Sequence[Note]

    def found_in(self, frame: pd.DataFrame) -> Bools:
        """Which rows are strays, of the table or of a part of it that has all its columns."""
        sheet = Sheet(frame)
        is_stray = _marked(sheet, self.rows)
        if not is_stray.any():
            return is_stray
        # Blank rows go with a stray one that they adjoin. Elsewhere they are data.
        is_odd = is_stray | frame.isna().all(axis=1).to_numpy()
        run = np.cumsum(~is_odd)
        return is_odd & np.isin(run, run[is_stray])

    def removed(self, frame: pd.DataFrame) -> pd.DataFrame:
        return self.relabelled(frame.iloc[~self.found_in(frame)])

    def relabelled(self, frame: pd.DataFrame) -> pd.DataFrame:
        """The rows of data with the names and the dtypes that they would have been read with."""
        frame = frame.iloc[:, list(self.places)].copy(deep=False)
        for j, are_numbers in enumerate(self.are_numbers):
            if len(frame) and (are_numbers or frame.dtypes.iloc[j] == np.dtype(object)):
                frame.isetitem(j, _retyped(frame.iloc[:, j], as_numbers=are_numbers).array)
        return frame.set_axis(pd.Index(self.labels, tupleize_cols=False), axis=1)


class Tidied(NamedTuple):
    frame: pd.DataFrame
    kept: Ints | None = None  # the positions of its rows in the frame that was given
    notes: Sequence[Note] = ()


def tidied(frame: pd.DataFrame, mentioned: Sequence[Hashable] = ()) -> Tidied:
    """A frame in memory without its strays, and the notes on how its file was read."""
    whole, strays = frame, None
    if _has_fields_in_index(frame):
        whole = frame.reset_index(allow_duplicates=True)
        strays = find_strays(whole, mentioned, is_under_title=True)
    if strays is None:
        whole, strays = frame, find_strays(frame, mentioned)
    if strays is None:
        return Tidied(frame, None, [*_shifted(frame), *reading_notes(frame)])
    kept = np.flatnonzero(~strays.found_in(whole))
    return Tidied(strays.relabelled(whole.iloc[kept]), kept, strays.notes)


def find_strays(
    frame: pd.DataFrame,
    mentioned: Sequence[Hashable] = (),
    unseen: Unseen | None = None,
    *,
    is_under_title: bool = False,
) -> Strays | None:
    """The titles, further headers, footnotes and totals, or None if there are none.

    `mentioned` are labels that the call uses, and that a new header must therefore keep.
    `is_under_title` says that the frame's names are a title, so that nothing is found unless the
    true header is.
    """
    if not frame.shape[1] or len(frame) < 4:
        return None
    if not is_under_title:
        misread.refuse_separator_line(frame.columns[0])
        misread.refuse_wrong_separator(frame)
    if not any(map(is_text, frame.dtypes.tolist())) and not is_unnamed(frame.columns[-1]):
        return None
    sheet = Sheet(frame, unseen)
    lacks_names = sheet.lacks_names()
    is_sought = lacks_names or is_under_title or isinstance(frame.columns, pd.RangeIndex)
    header = sheet.header(is_sought=is_sought, is_needed=lacks_names)
    if is_under_title and header.names is None:
        return None
    footer = sheet.footer(header.n_rows)
    edges = [*range(header.n_rows), *range(footer, sheet.n)]
    rows = [sheet.whole_row(i) for i in edges if sheet.row(i)]
    if lacks_names and header.n_rows and not all(map(is_unnamed, frame.columns)):
        # The names are a title, which files that were joined repeat.
        rows.append({j: None if is_unnamed(x) else x for j, x in enumerate(frame.columns)})
    # Names that stand in a quarter of the rows are labels, which the columns were named after.
    if (names := sheet.names_as_row()) and 0 < len(sheet.rows_like(names)) < sheet.n / 4:
        rows.append(names)
    is_stray = _marked(sheet, rows)
    sheet.refuse_header_among_data(is_stray)
    if not rows:
        return None

    own = list[Hashable](frame.columns)
    labels = _labels(sheet, header, is_sought=is_sought)
    if set(mentioned) & (set(own) - set(labels)):
        labels = own
    data = frame.iloc[~is_stray]
    places = [j for j, x in enumerate(labels) if not is_unnamed(x) or data.iloc[:, j].notna().any()]
    some = data.iloc[:: len(data) // 1000 + 1]
    are_numbers = [_retyped(some.iloc[:, j], as_numbers=True).dtype.kind in "iuf" for j in places]
    n_repeats = int(is_stray[header.n_rows : footer].sum())
    note = _note(sheet, header, n_repeats, footer, is_renamed=labels != own)
    strays = Strays(rows, places, [labels[j] for j in places], are_numbers, [note])
    return replace(strays, notes=[note, *reading_notes(strays.relabelled(some))])


def reading_notes(frame: pd.DataFrame) -> list[Note]:
    """The signs in a frame's values that its file was read with the wrong options."""
    has_text = len(frame) >= 4 and any(map(is_text, frame.dtypes.tolist()))
    return misread.points_taken_for_decimals(frame) if has_text else []


class Edges(NamedTuple):
    """Enough of a table's rows to find its strays: both ends, some between, and any header."""

    frame: pd.DataFrame

    @classmethod
    def of(cls, frame: pd.DataFrame, n_between: int = 400) -> Edges:
        sheet, n = Sheet(frame), len(frame)
        names = sheet.names_as_row()
        # The repeated headers stay a small share of the rows, or they would be taken for data.
        repeats = sheet.rows_like(names)[: n // 8] if names else np.arange(0)
        between = np.linspace(0, n - 1, min(max(n_between, 8 * len(repeats)), n)).round()
        ends = np.r_[: min(2 * EDGE, n), max(n - 2 * EDGE, 0) : n]
        rows = np.unique(np.r_[ends, between, repeats].astype(np.intp))
        return cls(frame.iloc[rows].reset_index(drop=True))

    def merge(self, other: Edges) -> Edges:
        if self.frame.empty or other.frame.empty:
            return other if self.frame.empty else self
        return Edges.of(pd.concat([self.frame, other.frame], ignore_index=True))


def column_sums(frame: pd.DataFrame) -> Floats:
    """The sum and the count of each column's finite numbers, as columns × 2."""
    finite = (x[np.isfinite(x)] for x in (as_floats(column) for _, column in frame.items()))
    return np.array([(values.sum(), len(values)) for values in finite], dtype=float)


def _marked(sheet: Sheet, rows: Sequence[Cells]) -> Bools:
    is_marked = np.zeros(sheet.n, dtype=bool)
    for cells in rows:
        is_marked[sheet.rows_like(cells)] = True
    return is_marked


def _labels(sheet: Sheet, header: Header, *, is_sought: bool) -> list[Hashable]:
    """The columns' names, of which no two are the same."""
    own = list[Hashable](sheet.frame.columns)
    if header.names is None:
        return own
    cells = {j: as_label(cell) for j, cell in sheet.row(header.names).items()}
    uses = Counter(cells.values())
    lacking = [j for j, name in enumerate(own) if is_unnamed(name) or is_renumbered(name, own)]
    # Under the frame's own names a row holds units or questions, unless it names what they do not.
    names_all = len(uses) == len(cells) >= len(own) - 1 and cells.keys() & lacking
    if not (is_sought or names_all):
        return own
    labels: list[Hashable] = []
    for j, name in enumerate(own):
        # A heading that several columns share, such as "Answer", gives way to the one above it.
        is_shared = uses[cells.get(j)] > 1 and header.names == 0 and j not in lacking
        label = name if j not in cells or (is_shared and isinstance(name, str)) else cells[j]
        numbered = (f"{label}.{k}" if k else label for k in range(len(own)))
        labels.append(next(x for x in numbered if x not in labels))
    return labels


def _note(sheet: Sheet, header: Header, n_repeats: int, footer: int, *, is_renamed: bool) -> Note:
    def described(rows: range, what: str) -> str:
        filled = [sheet.row(i) for i in rows if sheet.row(i)]
        first = as_label(filled[0][min(filled[0])])
        return f"{count(len(filled), 'row')} of {what} ({listing([first])})"

    found = []
    if header.n_rows:
        found.append(described(range(header.n_rows), "titles or headers at the top"))
    if n_repeats:
        found.append(f"{count(n_repeats, 'row')} where the header is repeated")
    if footer < sheet.n:
        found.append(described(range(footer, sheet.n), "footnotes or totals at the end"))
    text = f"Left out for not being data: {words(found)}."
    if is_renamed:
        text += f" The columns' names were taken from the header in row {header.names}."
    return STRAY_ROWS(f"{text} The frame itself is unchanged.")


def _retyped(column: pd.Series[Any], *, as_numbers: bool) -> pd.Series[Any]:
    column = column.astype(object).where(column.notna(), np.nan).infer_objects()
    if as_numbers and is_text(column.dtype):
        with contextlib.suppress(TypeError, ValueError):
            return pd.to_numeric(column)
    return column


def _has_fields_in_index(frame: pd.DataFrame) -> bool:
    """Under a title of fewer fields than the table has, pandas makes an index of the first ones."""
    index = frame.index
    if any(index.names):
        return False
    if isinstance(index, pd.MultiIndex):
        return frame.shape[1] == 1 or all(map(is_text, [*index.dtypes, *frame.dtypes]))
    return is_text(index.dtype) and all(map(is_text, frame.dtypes.tolist()))


def _shifted(frame: pd.DataFrame) -> list[Note]:
    return misread.shifted(frame) if frame.shape[1] and len(frame) >= 4 else []
