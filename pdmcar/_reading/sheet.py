"""Which rows at a frame's edges are not data: titles, further headers, footnotes and totals."""

from __future__ import annotations

import re
from collections import Counter
from collections.abc import Hashable, Sequence
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from pdmcar._reading import spelling
from pdmcar._reading.spelling import Form
from pdmcar._reading.totals import Unseen, ends_in_totals, nothing_unseen
from pdmcar._types import Bools, Floats

EDGE = 25  # how far from the top and the bottom such rows are looked for
_BODY = 24
# What pandas and Polars call a column whose header cell is empty.
UNNAMED = re.compile(r"Unnamed: \d+|_duplicated_\d+|__UNNAMED__\d+|")
_FOOTNOTE = re.compile(r"(?i:sources?|notes?|footnotes?)\b.*[:.]|[*#†©¹²³`]|\(?\w\) |(\S+\s+){6}")
_TOTAL = re.compile(r"(?i)(grand |sub)?(totals?|sum|average|avg|mean|median|count|overall):?")
_STATISTIC = re.compile(
    r"(?i)(n|s\.?[de]\.?m?|std?\.? ?(dev|err)?\w{0,6}\.?|standard (deviation|error)|variance|"
    r"%? ?(cv|rsd) ?\(?%?\)?|min(imum)?|max(imum)?|range|iqr|median|count):?"
)
_VALUES = (
    *spelling.NUMERIC,
    *spelling.DATES,
    *spelling.LOCAL_DATES,
    *spelling.DURATIONS,
    Form.CODE,
    Form.BOUND,
)


class _Body(NamedTuple):
    """What a sample of a column's middle shows."""

    holds_values: bool  # numbers or dates
    repeats: bool
    is_box: bool  # one word or nothing


class Sheet:
    """The rows at a frame's edges, against what a sample of its body shows of each column."""

    def __init__(self, frame: pd.DataFrame, unseen: Unseen = nothing_unseen) -> None:
        self.frame, self.n, self._unseen = frame, len(frame), unseen
        self._arrays = [column.array for _, column in frame.items()]
        self._rows: dict[int, list[Any]] = {}
        self._bodies: dict[int, _Body] = {}

    def row(self, i: int) -> list[Any]:
        """None for an empty cell."""
        if i not in self._rows:
            self._rows[i] = [_cell(array[i]) for array in self._arrays]
        return self._rows[i]

    def top(self, headless: bool, surely_headless: bool) -> tuple[int, int | None]:
        """How many rows stand above the data, and which of them holds the columns' names."""
        end, header, widest, last = min(EDGE, self.n // 2), None, 1, -1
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
        for i in range(self.n - 1, max(self.n - EDGE, top + 2), -1):
            cells = {j: cell for j, cell in enumerate(self.row(i)) if cell is not None}
            if not cells:
                start = i if start == i + 1 < self.n else start
                continue
            if self._is_total(i, cells) or self._is_beside_total(i, min(cells)):
                start = i
                continue
            if len(cells) > 2 or not all(self._is_remark(j, cell) for j, cell in cells.items()):
                break
            j = min(cells)
            after_gap = all(cell is None for cell in self.row(i - 1))
            is_first = all(cell is None for cell in self.row(self.n // 2)[:j])
            is_note = (
                self._body(j).holds_values
                or after_gap
                or (j in self._prose(i) and len(self.row(i)) > 2)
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
            if isinstance(cell, str) and not UNNAMED.fullmatch(cell)
        ]
        same = np.zeros(self.n, dtype=bool)
        texts = [(array, cell) for array, cell in named if is_text(array.dtype)]
        if len(texts) < 2 or any(_form(c) is Form.WORD for a, c in named if not is_text(a.dtype)):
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
        cells = [(j, cell) for j, cell in enumerate(self.row(i)) if cell is not None]
        if any(not isinstance(cell, str) or _form(cell) in _VALUES for _, cell in cells):
            return False
        signs = []
        for j, cell in cells:
            body = self._body(j)
            if body.holds_values or body.repeats:
                if self._is_unique(j, i):
                    signs += [(j, cell)] * (_form(cell) is Form.WORD or cell in ("-", "–", "—"))
                elif not body.is_box:  # whose second header is the word that a tick leaves
                    return False
        if any(self._body(j).holds_values for j, _ in cells):
            return len(signs) >= 2 - headless
        return len(signs) >= 2 and (headless or self._heads_labels(i, signs))

    def _heads_labels(self, i: int, signs: list[tuple[int, str]]) -> bool:
        """Whether words that no other row uses head columns of labels, and are no rare answers.

        They must be the only rare labels of three columns, or of two if the row lacks a value
        that all others have, such as an id. A respondent who refuses everything is still one.
        """
        alone = 0
        for j, cell in signs:
            rows = pd.Series(self._arrays[j][i + 1 :]).iloc[EDGE * (self.n > 4 * EDGE) :]
            is_closed = rows.astype(str).where(rows.notna()).value_counts().min() > 1
            alone += bool(is_closed) and not spelling.means_missing(cell)
        lacks_id = any(
            cell is None and not pd.isna(self._arrays[j][i + 1 :]).any()
            for j, cell in enumerate(self.row(i))
        )
        return alone >= 3 - lacks_id

    def _is_title(self, i: int) -> bool:
        """One or two cells above a wider table, such as "Exported" and a date."""
        cells = [cell for cell in self.row(i) if cell is not None]
        width = max(sum(c is not None for c in self.row(k)) for k in range(min(self.n, EDGE)))
        return len(cells) < width and _form(cells[0]) is Form.WORD

    def _is_names(self, i: int) -> bool:
        """Different words that the data never use, perhaps with a run of years."""
        cells = [(j, cell) for j, cell in enumerate(self.row(i)) if cell is not None]
        years = [as_label(cell) for _, cell in cells if _form(cell) is not Form.WORD]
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
        """A row that starts with a word such as "Total".

        Among names it might be one, so there the row must hold the totals too.
        """
        j = min(cells)
        word = isinstance(cells[j], str) and _TOTAL.fullmatch(cells[j])
        if not (word and self._is_unique(j, i)):
            return False
        if self._body(j).holds_values:
            return True
        # Means may stand under totals, and both under a blank row.
        end = i
        while end and _TOTAL.fullmatch(str(self.row(end - 1)[j])):
            end -= 1
        above = self.frame.take([*range(end), i])
        summed = [k for k in cells if self._body(k).holds_values]
        numbers = (as_floats(above.iloc[:, k]) for k in summed)
        means = word[2].lower() in ("average", "avg", "mean")
        return ends_in_totals(numbers, means, unseen=map(self._unseen, summed))

    def _is_beside_total(self, i: int, j: int) -> bool:
        """A row such as "SD", in one block with a row of totals or means.

        Among names it must stand below that row, since "Max" or "N" may be the last of the data.
        """
        if not (_STATISTIC.fullmatch(str(self.row(i)[j])) and self._is_unique(j, i)):
            return False
        for rows in (range(i - 1, -1, -1), range(i + 1, self.n * self._body(j).holds_values)):
            for k in rows[:EDGE]:
                cells = {c: cell for c, cell in enumerate(self.row(k)) if cell is not None}
                if j in cells and self._is_total(k, cells):
                    return True
                if not _STATISTIC.fullmatch(str(cells.get(j))):
                    break
        return False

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

    def _body(self, j: int) -> _Body:
        if j not in self._bodies:
            some = np.unique(np.linspace(self.n // 4, self.n - 1 - self.n // 8, _BODY).astype(int))
            cells = [cell for cell in map(_cell, self._arrays[j][some]) if cell is not None]
            forms = Counter(map(_form, cells))
            values = sum(forms[form] for form in _VALUES)
            distinct = len(set(map(str, cells)))
            self._bodies[j] = _Body(
                holds_values=values > 4 * forms[Form.WORD],
                repeats=2 * distinct <= len(cells) > 0,
                is_box=distinct == 1 and len(cells) < len(some) and not values,
            )
        return self._bodies[j]


def as_floats(column: pd.Series[Any]) -> Floats:
    if column.dtype.kind in "iuf":
        return column.to_numpy(dtype=float, na_value=np.nan)
    plain = pd.to_numeric(column.astype(str).str.replace(",", ""), errors="coerce")
    return plain.to_numpy(dtype=float, na_value=np.nan)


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


def as_label(cell: Any) -> Hashable:
    label: Hashable = int(cell) if isinstance(cell, float | np.integer) and cell % 1 == 0 else cell
    return label


def is_text(dtype: Any) -> bool:
    if dtype.kind in "biuf" or isinstance(dtype, pd.CategoricalDtype):
        return False
    # The dtype of `Series.array` wraps NumPy's, and pandas does not take that wrapper for text.
    return dtype.name == "object" or pd.api.types.is_string_dtype(dtype)
