"""Rows of a file that are not data: titles, further header rows, repeated headers, footnotes."""

from __future__ import annotations

import re
from collections import Counter
from collections.abc import Hashable, Sequence
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from pdmcar._errors import NotTestableError
from pdmcar._reading import spelling
from pdmcar._reading.notes import Note
from pdmcar._reading.spelling import Form
from pdmcar._types import Bools, Ints
from pdmcar._wording import count, listing, words

_EDGE = 25  # how far from the top and the bottom such rows are looked for
_BODY = 24
# What pandas and Polars call a column whose header cell is empty.
_UNNAMED = re.compile(r"Unnamed: \d+|_duplicated_\d+|__UNNAMED__\d+|")
_FOOTNOTE = re.compile(r"(?i:sources?|notes?|footnotes?)\b.*[:.]|[*#†©¹²³`]|\(?\w\) |(\S+\s+){6}")
_TOTAL = re.compile(r"(?i)(grand |sub)?(totals?|sum|average|mean|median|count|overall):?")
_VALUES = (
    *spelling.NUMERIC,
    *spelling.DATES,
    *spelling.LOCAL_DATES,
    *spelling.DURATIONS,
    Form.CODE,
    Form.BOUND,
)


class Tidied(NamedTuple):
    frame: pd.DataFrame
    kept: Ints | None = None  # the positions of its rows in the frame that was given
    notes: Sequence[Note] = ()


def tidied(frame: pd.DataFrame, mentioned: Sequence[Hashable] = ()) -> Tidied:
    """`mentioned` are labels that the call uses, and that a new header must therefore keep."""
    if not frame.shape[1] or len(frame) < 4:
        return Tidied(frame)
    first, last = (names := frame.columns.tolist())[0], names[-1]
    if isinstance(first, str) and re.fullmatch(r"sep=.?", first):
        raise NotTestableError(
            f"The file's first line, which starts {first!r}, names its separator and was taken "
            f"for the header. Read the file with skiprows=1, and with that separator as sep=."
        )
    found = _without_other_rows(frame, names, mentioned)
    if found.kept is None and _is_shifted(frame):
        text = (
            f"The last column, {last!r}, is empty, and the index holds values but has no name. If "
            f"the file's rows end in a separator, each column has its neighbour's name and the "
            f"first was not tested: read it with index_col=False."
        )
        return Tidied(frame, notes=[Note(text, warn=True)])
    return found


def _is_shifted(frame: pd.DataFrame) -> bool:
    index = frame.index
    if any(index.names) or isinstance(index, pd.RangeIndex) or index.dtype.kind in "Mm":
        return False
    may_be_positions = index.dtype.kind in "iu" and index.is_unique
    if may_be_positions or index.nlevels > 1 or frame.iloc[:_EDGE, -1].notna().any():
        return False
    return bool(frame.iloc[:, -1].isna().all())


def _without_other_rows(
    frame: pd.DataFrame, names: list[Any], mentioned: Sequence[Hashable]
) -> Tidied:
    texts = [_is_text(dtype) for dtype in frame.dtypes.tolist()]
    if not any(texts) and not _UNNAMED.fullmatch(str(names[-1])):
        return Tidied(frame)
    # Under a title of fewer fields than the table has, pandas makes an index of the first ones.
    index = frame.index
    spilt = all(texts) and not any(index.names) and all(map(_is_text, _level_dtypes(index)))
    whole = frame.reset_index(allow_duplicates=True) if spilt else frame
    unnamed = sum(isinstance(c, str) and bool(_UNNAMED.fullmatch(c)) for c in names)
    sheet = _Sheet(whole)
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
        named = [old if cell is None else _label(cell) for cell, old in heads]
        labels = labels if set(mentioned) & (set(labels) - set(named)) else named
    columns = [_retyped(column) for _, column in whole.iloc[kept].items()]
    clean = pd.concat(columns, axis=1).set_axis(pd.Index(labels, tupleize_cols=False), axis=1)
    margin = [bool(_UNNAMED.fullmatch(str(c))) and x.isna().all() for c, x in clean.items()]
    note = _note(sheet, top, header, repeated, bottom)
    return Tidied(clean.iloc[:, [j for j, empty in enumerate(margin) if not empty]], kept, [note])


class _Sheet:
    """The rows at a frame's edges, against what a sample of its body shows of each column."""

    def __init__(self, frame: pd.DataFrame) -> None:
        self.frame, self.n = frame, len(frame)
        self._arrays = [column.array for _, column in frame.items()]
        self._rows: dict[int, list[Any]] = {}
        self._bodies: dict[int, tuple[bool, bool]] = {}

    def row(self, i: int) -> list[Any]:
        """None for an empty cell."""
        if i not in self._rows:
            self._rows[i] = [_cell(array[i]) for array in self._arrays]
        return self._rows[i]

    def top(self, headless: bool, surely_headless: bool) -> tuple[int, int | None]:
        """How many rows stand above the data, and which of them holds the columns' names."""
        end, header, widest, last = min(_EDGE, self.n // 2), None, 1, -1
        for i in range(end):
            filled = sum(cell is not None for cell in self.row(i))
            is_title = 0 < filled <= 2 and headless and header is None and self._is_title(i)
            first_full = surely_headless and header is None and self._is_names(i)
            if not (filled == 0 or is_title or first_full or self._is_header(i, headless)):
                break
            last = i if filled else last
            if headless and filled > widest and not is_title:
                header, widest = i, filled
        if header is None and last >= 0 and not self._is_header(last, headless=False):
            return 0, None
        return last + 1, header

    def bottom(self, top: int) -> int:
        """Where the footnotes start."""
        start = self.n
        for i in range(self.n - 1, max(self.n - _EDGE, top + 2), -1):
            cells = {j: cell for j, cell in enumerate(self.row(i)) if cell is not None}
            if not cells:
                start = i if start == i + 1 < self.n else start
                continue
            if self._is_total(i, cells):
                start = i
                continue
            if len(cells) > 2 or not all(self._is_remark(j, cell) for j, cell in cells.items()):
                break
            j = min(cells)
            after_gap = all(cell is None for cell in self.row(i - 1))
            is_first = all(cell is None for cell in self.row(self.n // 2)[:j])
            is_note = (
                self._body(j)[0] or after_gap or (j in self._prose(i) and len(self.row(i)) > 2)
            )
            if not (is_first and is_note and self._is_unique(j, i)):
                break
            start = i
        return start

    def copies(self, cells: Sequence[Any]) -> Bools:
        """The rows that repeat these cells, of which two or more must be text."""
        named = [
            (array, cell)
            for array, cell in zip(self._arrays, cells, strict=True)
            if isinstance(cell, str) and not _UNNAMED.fullmatch(cell)
        ]
        same = np.zeros(self.n, dtype=bool)
        texts = [(array, cell) for array, cell in named if _is_text(array.dtype)]
        if len(texts) < 2 or any(_form(c) is Form.WORD for a, c in named if not _is_text(a.dtype)):
            return same
        # A file that was joined on may have brought its byte-order mark along in its first cell.
        rows = np.flatnonzero(_equal(texts[-1][0], texts[-1][1]))
        for array, cell in texts[:-1]:
            found = [str(value).strip().lstrip("\ufeff") == cell.strip() for value in array[rows]]
            rows = rows[np.array(found, dtype=bool)]
        same[rows] = 4 * len(rows) < self.n
        return same

    def _is_header(self, i: int, headless: bool) -> bool:
        """No value where values belong, no label that the data use, and two signs of a header."""
        signs = 0
        cells = [(j, cell) for j, cell in enumerate(self.row(i)) if cell is not None]
        if any(not isinstance(cell, str) or _form(cell) in _VALUES for _, cell in cells):
            return False
        for j, cell in cells:
            holds_values, repeats = self._body(j)
            if holds_values or repeats:
                if not self._is_unique(j, i):
                    return False
                signs += _form(cell) is Form.WORD or cell in ("-", "–", "—")
        has_values = any(self._body(j)[0] for j, _ in cells)
        return signs >= 2 - headless if has_values else signs >= 2 and headless

    def _is_title(self, i: int) -> bool:
        """One or two cells above a wider table, such as "Exported" and a date."""
        cells = [cell for cell in self.row(i) if cell is not None]
        width = max(sum(c is not None for c in self.row(k)) for k in range(min(self.n, _EDGE)))
        return len(cells) < width and _form(cells[0]) is Form.WORD

    def _is_names(self, i: int) -> bool:
        """Different words that the data never use, perhaps with a run of years."""
        cells = [(j, cell) for j, cell in enumerate(self.row(i)) if cell is not None]
        years = [_label(cell) for _, cell in cells if _form(cell) is not Form.WORD]
        are_years = all(isinstance(year, int) or str(year).isdigit() for year in years)
        if not are_years or (np.diff([int(str(year)) for year in years]) <= 0).any():
            return False
        named = [j for j, cell in cells if _form(cell) is Form.WORD]
        distinct = len({str(cell) for _, cell in cells}) == len(cells) > 1
        only_years = len(years) > 2 and all(1500 < int(str(year)) < 2200 for year in years)
        are_unique = all(self._is_unique(j, i) for j in named)
        return distinct and len(years) != 1 and bool(named or only_years) and are_unique

    def _is_unique(self, j: int, i: int) -> bool:
        """Whether cell j of row i occurs only in that row, and in copies of it."""
        rows = np.flatnonzero(_equal(self._arrays[j], self._arrays[j][i]))
        return len(rows) <= 1 + self.n // 8 and all(
            self.row(k) == self.row(i) for k in rows.tolist()
        )

    def _is_total(self, i: int, cells: dict[int, Any]) -> bool:
        """A row that starts with a word such as "Total" where numbers or dates belong."""
        j = min(cells)
        is_named = isinstance(cells[j], str) and _TOTAL.fullmatch(cells[j])
        return bool(is_named and self._body(j)[0] and self._is_unique(j, i))

    def _is_remark(self, j: int, cell: Any) -> bool:
        """Words, or a date in a column of numbers, as after "Exported on"."""
        is_date = _form(cell) in (*spelling.DATES, Form.LOCAL_DATE)
        usual = self.row(self.n // 2)[j]
        return _form(cell) is Form.WORD or (is_date and _form(usual) in spelling.NUMERIC)

    def _prose(self, i: int) -> list[int]:
        """The cells of a row that read like a footnote, in columns whose own cells do not."""
        cells = enumerate(
            zip(self.row(i), self.row(self.n // 2), self.row(self.n // 3), strict=True)
        )
        return [
            j
            for j, (cell, *others) in cells
            if _FOOTNOTE.match(str(cell)) and not any(_FOOTNOTE.match(str(x)) for x in others)
        ]

    def _body(self, j: int) -> tuple[bool, bool]:
        """Whether a column holds numbers or dates, and whether it holds labels that repeat."""
        if j not in self._bodies:
            some = np.unique(np.linspace(self.n // 4, self.n - 1 - self.n // 8, _BODY).astype(int))
            cells = [cell for cell in map(_cell, self._arrays[j][some]) if cell is not None]
            forms = Counter(map(_form, cells))
            values = sum(forms[form] for form in _VALUES)
            repeats = 2 * len(set(map(str, cells))) <= len(cells) > 0
            self._bodies[j] = values > 4 * forms[Form.WORD], repeats
        return self._bodies[j]


def _note(sheet: _Sheet, top: int, header: int | None, repeated: int, bottom: int) -> Note:
    def example(rows: range) -> str:
        return listing([next(cell for i in rows for cell in sheet.row(i) if cell is not None)])

    found, remedies = [], []
    if top:
        found.append(f"{count(top, 'row')} of titles or headers at the top ({example(range(top))})")
        remedies.append("skiprows=")
    if repeated:
        found.append(f"{count(repeated, 'row')} where the header is repeated")
    if bottom < sheet.n:
        rows = range(bottom, sheet.n)
        found.append(
            f"{count(len(rows), 'row')} of footnotes or totals at the end ({example(rows)})"
        )
        remedies.append("skipfooter=")
    text = f"Left out for not being data: {words(found)}."
    if header is not None:
        text += f" The columns' names were taken from the header in row {header}."
    return Note(
        text + f" To read the file without them, pass {words(remedies)}." * bool(remedies), True
    )


def _retyped(column: pd.Series[Any]) -> pd.Series[Any]:
    """As the reader would have typed the column without the rows that are not data."""
    if not _is_text(column.dtype):
        return column
    column = column.astype(object).where(column.notna(), np.nan).infer_objects()
    try:
        return pd.to_numeric(column) if _is_text(column.dtype) else column
    except (TypeError, ValueError):
        return column


def _equal(array: Any, value: Any) -> Bools:
    try:
        return np.asarray(pd.array(array == value, dtype="boolean").to_numpy(bool, na_value=False))
    except (TypeError, ValueError):  # cells that are lists or arrays
        return np.zeros(len(array), dtype=bool)


def _cell(value: Any) -> Any:
    if isinstance(value, str):
        return value.strip() or None
    return None if pd.api.types.is_scalar(value) and pd.isna(value) else value


def _form(cell: Any) -> Form:
    if isinstance(cell, str):
        return spelling.form_of_shape(spelling.shape(cell))[0]
    return Form.NUMBER if isinstance(cell, bool | np.bool_) else spelling.form_of_object(cell)


def _label(cell: Any) -> Hashable:
    label: Hashable = int(cell) if isinstance(cell, float | np.integer) and cell % 1 == 0 else cell
    return label


def _is_text(dtype: Any) -> bool:
    if dtype.kind in "biuf" or isinstance(dtype, pd.CategoricalDtype):
        return False
    # The dtype of `Series.array` wraps NumPy's, and pandas does not take that wrapper for text.
    return dtype.name == "object" or pd.api.types.is_string_dtype(dtype)


def _level_dtypes(index: pd.Index) -> list[Any]:
    return list(index.dtypes) if isinstance(index, pd.MultiIndex) else [index.dtype]
