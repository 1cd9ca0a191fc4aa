"""A frame without the rows of its file that are not data, under the file's true header."""

from __future__ import annotations

from collections.abc import Hashable, Sequence
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from pdmcar._reading import misread
from pdmcar._reading.notes import Note
from pdmcar._reading.sheet import UNNAMED, Sheet, as_label, is_text
from pdmcar._reading.totals import Unseen, nothing_unseen
from pdmcar._types import Ints
from pdmcar._wording import count, listing, words


class Tidied(NamedTuple):
    frame: pd.DataFrame
    kept: Ints | None = None  # the positions of its rows in the frame that was given
    notes: Sequence[Note] = ()


def tidied(
    frame: pd.DataFrame, mentioned: Sequence[Hashable] = (), unseen: Unseen = nothing_unseen
) -> Tidied:
    """`mentioned` are labels that the call uses, and that a new header must therefore keep."""
    if not frame.shape[1] or len(frame) < 4:
        return Tidied(frame)
    names = frame.columns.tolist()
    misread.refuse_separator_line(names[0])
    misread.refuse_wrong_separator(frame)
    texts = [is_text(dtype) for dtype in frame.dtypes.tolist()]
    found = _without_other_rows(frame, names, texts, mentioned, unseen)
    notes = misread.shifted(frame) if found.kept is None else []
    if any(texts):
        notes += misread.points_taken_for_decimals(found.frame)
    return found._replace(notes=[*found.notes, *notes])


def _without_other_rows(
    frame: pd.DataFrame,
    names: list[Any],
    texts: list[bool],
    mentioned: Sequence[Hashable],
    unseen: Unseen,
) -> Tidied:
    if not any(texts) and not UNNAMED.fullmatch(str(names[-1])):
        return Tidied(frame)
    # Under a title of fewer fields than the table has, pandas makes an index of the first ones.
    index = frame.index
    spilt = all(texts) and not any(index.names) and all(map(is_text, _level_dtypes(index)))
    whole = frame.reset_index(allow_duplicates=True) if spilt else frame
    unnamed = sum(isinstance(c, str) and bool(UNNAMED.fullmatch(c)) for c in names)
    sheet = Sheet(whole, unseen)
    headless = spilt or 2 * unnamed >= frame.shape[1] or isinstance(frame.columns, pd.RangeIndex)
    top, header = sheet.top(headless, 2 * unnamed >= frame.shape[1])
    if spilt and header is None:
        return Tidied(frame)
    bottom = sheet.bottom(top)
    dropped = np.zeros(len(frame), dtype=bool)
    for cells in (list(whole.columns), *(sheet.row(i) for i in range(top))):
        dropped |= sheet.copies(cells)
    repeated = int(np.count_nonzero(dropped[top:bottom]))
    dropped[:top] = dropped[bottom:] = True
    if not dropped.any():
        return Tidied(frame)

    kept, labels = np.flatnonzero(~dropped), list[Hashable](whole.columns)
    if header is not None:
        heads = zip(sheet.row(header), labels, strict=True)
        named = [old if cell is None else as_label(cell) for cell, old in heads]
        labels = labels if set(mentioned) & (set(labels) - set(named)) else named
    columns = [_retyped(column) for _, column in whole.iloc[kept].items()]
    clean = pd.concat(columns, axis=1).set_axis(pd.Index(labels, tupleize_cols=False), axis=1)
    margin = [bool(UNNAMED.fullmatch(str(c))) and x.isna().all() for c, x in clean.items()]
    note = _note(sheet, top, header, repeated, bottom)
    return Tidied(clean.iloc[:, [j for j, empty in enumerate(margin) if not empty]], kept, [note])


def _note(sheet: Sheet, top: int, header: int | None, repeated: int, bottom: int) -> Note:
    def example(rows: range) -> str:
        return listing([next(cell for i in rows for cell in sheet.row(i) if cell is not None)])

    found = []
    if top:
        found.append(f"{count(top, 'row')} of titles or headers at the top ({example(range(top))})")
    if repeated:
        found.append(f"{count(repeated, 'row')} where the header is repeated")
    if bottom < sheet.n:
        rows = range(bottom, sheet.n)
        found.append(
            f"{count(len(rows), 'row')} of footnotes or totals at the end ({example(rows)})"
        )
    text = f"Left out for not being data: {words(found)}."
    if header is not None:
        text += f" The columns' names were taken from the header in row {header}."
    return Note(f"{text} The frame itself is unchanged.", warn=True)


def _retyped(column: pd.Series[Any]) -> pd.Series[Any]:
    """As the reader would have typed the column without the rows that are not data."""
    if not is_text(column.dtype):
        return column
    column = column.astype(object).where(column.notna(), np.nan).infer_objects()
    try:
        return pd.to_numeric(column) if is_text(column.dtype) else column
    except (TypeError, ValueError):
        return column


def _level_dtypes(index: pd.Index) -> list[Any]:
    return list(index.dtypes) if isinstance(index, pd.MultiIndex) else [index.dtype]
