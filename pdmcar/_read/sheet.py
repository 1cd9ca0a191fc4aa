"""Which rows at a frame's edges are not data: titles, further headers, footnotes and totals.

A row is judged by how its cells fit their columns, as a sample of the frame's body shows them.
"""

from __future__ import annotations

import re
from collections import Counter
from collections.abc import Callable, Hashable, Iterable, Mapping
from itertools import repeat
from typing import Any, Literal, NamedTuple, NoReturn

import numpy as np
import pandas as pd

from pdmcar._errors import NotTestableError
from pdmcar._read import spelling
from pdmcar._read.spelling import Form
from pdmcar._types import Bools, Floats, Ints
from pdmcar._wording import listing

EDGE = 25  # how far from the top and from the bottom such rows are looked for
# What pandas and Polars call a column whose header cell is empty.
_UNNAMED = re.compile(r"Unnamed: \d+|_duplicated_\d+|__UNNAMED__\d+|")
_FOOTNOTE = re.compile(r"(?i:sources?|notes?|footnotes?)\b.*[:.]|[*#†©¹²³`]|\(?\w\) |(\S+\s+){6}")
_TOTAL = re.compile(r"(?i)(grand |sub)?(totals?|sum|average|avg|mean|median|count|overall):?")
_STATISTIC = re.compile(
    r"(?i)(n|s\.?[de]\.?m?|std?\.? ?(dev|err)?\w{0,6}\.?|standard (deviation|error)|variance|"
    r"%? ?(cv|rsd) ?\(?%?\)?|min(imum)?|max(imum)?|range|iqr|median|count):?"
)

Cells = Mapping[int, Any]  # by the position of their column
# If a frame holds only some of a table's rows: the sum and the count of a column in the others.
Unseen = Callable[[int], tuple[float, float]]
_Kind = Literal["number", "time", "word", "other"]
_VALUES = ("number", "time")


class _Body(NamedTuple):
    """What a sample of a column's middle shows."""

    values: _Kind | None  # if it holds numbers or times
    repeats: bool
    has_one_label: bool  # and otherwise nothing


class _Fit(NamedTuple):
    """The cells of one row, by how they fit their columns."""

    values: list[Any]  # numbers and times where such belong
    used: list[Any]  # labels and marks that other rows of the column have too
    above_values: list[Any]  # cells of another kind, in a column of numbers or times
    above_labels: dict[int, Any]  # words that no other row has, in a column of repeated labels


class Header(NamedTuple):
    n_rows: int = 0  # above the data
    names: int | None = None  # which of them is the widest row of headings


class Sheet:
    """The rows at a frame's edges, against what a sample of its body shows of each column."""

    def __init__(self, frame: pd.DataFrame, unseen: Unseen | None = None) -> None:
        self.frame, self.n, self._unseen = frame, len(frame), unseen
        self._arrays = [column.array for _, column in frame.items()]
        self._top = range(min(EDGE, self.n // 2))
        self._rows: dict[int, Cells] = {}
        self._bodies: dict[int, _Body] = {}

    def row(self, i: int) -> Cells:
        """The cells of row i that are not empty."""
        if i not in self._rows:
            cells = enumerate(_cell(array[i]) for array in self._arrays)
            self._rows[i] = {j: cell for j, cell in cells if cell is not None}
        return self._rows[i]

    def rows_like(self, cells: Cells) -> Ints:
        """The rows that have these cells, where None stands for an empty one."""
        # One cell is compared in all rows at once, and the others in the few rows that are left.
        # It is the last, since a file that was joined on may start with a byte-order mark.
        last = max((j for j, cell in cells.items() if cell is not None), default=0)
        rows = np.flatnonzero(_equal(self._arrays[last], cells[last]))
        for j, cell in cells.items():
            wanted = str(_cell(cell))
            rows = rows[[str(_cell(found)) == wanted for found in self._arrays[j][rows]]]
        return rows

    def whole_row(self, i: int) -> Cells:
        """Row i as `rows_like` takes it."""
        return {j: array[i] if j in self.row(i) else None for j, array in enumerate(self._arrays)}

    def names_as_row(self) -> Cells:
        """The columns' names as a repeated header would hold them, or nothing if it cannot."""
        names = {
            j: name
            for j, name in enumerate(self.frame.columns)
            if isinstance(name, str) and not is_unnamed(name)
        }
        texts = {j: name for j, name in names.items() if is_text(self._arrays[j].dtype)}
        if len(texts) < 2 or any(_kind(names[j]) == "word" for j in names.keys() - texts):
            return {}
        return {j: name for j, name in texts.items() if not is_renumbered(name, names.values())}

    def lacks_names(self) -> bool:
        """Whether the reader found no name for half of the columns, as under a title.

        The first column does not count, since a saved index has no name. Nor do empty margins.
        """
        unnamed = [is_unnamed(name) for name in self.frame.columns[1:]]
        if not any(unnamed):
            return False
        counted = np.array(unnamed)[self.frame.iloc[:, 1:].notna().any().to_numpy()]
        return bool(counted.any() and counted.mean() >= 0.5)

    def header(self, *, is_sought: bool, is_needed: bool) -> Header:
        """The rows above the data.

        Under the frame's own names only further headings are looked for, such as units. If the
        header itself `is_sought`, titles may stand above it. If it `is_needed`, a row that is
        neither plainly a header nor plainly data is refused.
        """
        headings: list[int] = []
        passed: list[int] = []
        for i in filter(self.row, self._top):
            if self._is_heading(i) or (is_sought and self._may_be_names(i, by_years=is_needed)):
                headings.append(i)
                is_sought = is_sought and self._is_narrow(i)
            elif is_sought and (self._is_narrow(i) or not self._is_data(i)):
                passed.append(i)
            else:
                break
        else:
            if is_sought and is_needed and not headings:
                self._refuse(passed[0] if passed else 0)
        names = max(headings, key=lambda i: len(self.row(i)), default=None)
        width = 0 if names is None else len(self.row(names))
        rivals = [i for i in passed if not self._is_narrow(i) and len(self.row(i)) >= width]
        if rivals and is_needed:
            self._refuse(rivals[0])
        return Header() if rivals or names is None else Header(headings[-1] + 1, names)

    def refuse_header_among_data(self, is_stray: Bools) -> None:
        """Words above all the numbers and times are a header, whatever stands above them."""
        rows = np.flatnonzero(~is_stray[: len(self._top)])
        for array in self._arrays:
            if len(rows) and array.dtype.kind in "iuf":
                rows = rows[pd.isna(array[rows])]
        # Two odd entries may meet in one row of data, so a frame that has its names needs three.
        least = 2 if any(map(is_unnamed, self.frame.columns[1:])) else 3
        for i in rows.tolist():
            if not any(_kind(cell) in _VALUES for cell in self.row(i).values()):
                fit = self._fit(i)
                if len(set(_headings(fit.above_values))) >= max(least, len(fit.used) + 1):
                    self._refuse(i)

    def footer(self, top: int) -> int:
        """Where the footnotes and totals start. The data start at `top`."""
        start = self.n
        for i in range(self.n - 1, max(self.n - EDGE, top + 2), -1):
            if not self.row(i):
                continue
            if not (self._is_total(i) or self._is_beside_total(i) or self._is_footnote(i)):
                break
            start = i
        return start

    def _refuse(self, i: int) -> NoReturn:
        raise NotTestableError(
            f"It is unclear which row is the header: row {i}, which holds "
            f"{listing(map(as_label, self.row(i).values()), 3) or 'nothing'}, may be a title, the "
            f"header or data. Read the file with skiprows= set to the number of lines above its "
            f"header, or with header=None if it has none."
        )

    def _fit(self, i: int) -> _Fit:
        fit = _Fit([], [], [], {})
        for j, cell in self.row(i).items():
            kind, body = _kind(cell), self._body(j)
            if kind in _VALUES and body.values in (kind, None):
                fit.values.append(cell)
            elif not (body.values or body.repeats):
                continue  # names and remarks, among which anything may stand
            elif not self._is_unique(i, j):
                # The heading above a single label is often that label.
                if not body.has_one_label:
                    fit.used.append(cell)
            elif body.values and (kind != "other" or cell in ("-", "–", "—")):
                fit.above_values.append(cell)
            elif kind == "word":
                fit.above_labels[j] = cell
        return fit

    def _is_heading(self, i: int) -> bool:
        """Whether row i holds headings, by signs that no row of data would show."""
        if not all(isinstance(cell, str) for cell in self.row(i).values()):
            return False
        if any(_kind(cell) in _VALUES for cell in self.row(i).values()):
            return False
        fit = self._fit(i)
        if fit.used:  # a column may be named after one of its labels
            return len(_headings(fit.above_values)) > len(fit.used)
        if len(fit.above_values) + len(fit.above_labels) < 2:
            return False
        return bool(fit.above_values) or self._heads_labels(i, fit.above_labels)

    def _heads_labels(self, i: int, words: Cells) -> bool:
        """Whether words that no other row uses head columns of labels, and are no rare answers.

        They must be the only rare labels of three columns, or of two if the row lacks a value
        that all others have, such as an id. A respondent who refuses everything is still one.
        """
        start = i + 1 + (EDGE if self.n > 4 * EDGE else 0)  # below any further headings
        n_alone = sum(
            self.frame.iloc[start:, j].dropna().astype(str).value_counts().min() > 1
            for j, word in words.items()
            if not spelling.means_missing(word)
        )
        empty = [array for j, array in enumerate(self._arrays) if j not in self.row(i)]
        lacks_id = any(not pd.isna(array[i + 1 :]).any() for array in empty)
        return bool(n_alone >= (2 if lacks_id else 3))

    def _may_be_names(self, i: int, *, by_years: bool) -> bool:
        """Whether row i is more like a header than like data, where a header is lacking."""
        fit, cells = self._fit(i), self.row(i).values()
        n_odd, n_fitting = len(fit.above_values) + len(fit.above_labels), len(fit.used)
        if not (by_years and _is_run(fit.values)):
            n_fitting += len(fit.values)
        are_distinct = len(set(map(str, cells))) == len(cells)
        return len(cells) > 1 and (
            n_odd > n_fitting or (by_years and are_distinct and not n_fitting)
        )

    def _is_data(self, i: int) -> bool:
        """Whether all of row i fits, and it has a label or a fraction that shows it to be data."""
        fit = self._fit(i)
        has_fraction = bool((_numbers(fit.values) % 1 > 0).any()) and not _is_run(fit.values)
        return not (fit.above_values or fit.above_labels) and (bool(fit.used) or has_fraction)

    def _is_narrow(self, i: int) -> bool:
        """Whether row i has as few cells as a title, or a row of names for groups of columns."""
        filled, width = len(self.row(i)), max(len(self.row(k)) for k in [*self._top, self.n // 2])
        return filled < width and filled <= max(2, width / 2)

    def _is_unique(self, i: int, j: int) -> bool:
        """Whether cell j of row i occurs only in that row, and in a few copies of it."""
        array, cells = self._arrays[j], str(self.row(i))
        # A common label shows in the first rows, which spares comparing them all.
        for some in (array[:200], array):
            rows = np.flatnonzero(_equal(some, array[i])).tolist()
            if len(rows) > 1 + self.n // 8 or any(str(self.row(k)) != cells for k in rows):
                return False
        return True

    def _is_total(self, i: int) -> bool:
        """Whether row i starts with a word such as "Total".

        Among names it might be one, so there the row must hold the totals too.
        """
        cells = self.row(i)
        j = min(cells)
        word = _TOTAL.fullmatch(str(cells[j]))
        if not (word and self._is_unique(i, j)):
            return False
        if self._body(j).values:
            return True
        end = i  # of the data, since means may stand under totals
        while end and _TOTAL.fullmatch(str(self.row(end - 1).get(j))):
            end -= 1
        above = self.frame.take([*range(end), i])
        summed = [k for k in cells if self._body(k).values]
        return ends_in_totals(
            (as_floats(above.iloc[:, k]) for k in summed),
            means=word[2].lower() in ("average", "avg", "mean"),
            unseen=map(self._unseen, summed) if self._unseen else None,
        )

    def _is_beside_total(self, i: int) -> bool:
        """Whether row i is one such as "SD", in one block with a row of totals or means.

        Among names it must stand below that row, since "Max" or "N" may be the last of the data.
        """
        j = min(self.row(i))
        if not (_STATISTIC.fullmatch(str(self.row(i)[j])) and self._is_unique(i, j)):
            return False
        above, below = range(i - 1, -1, -1), range(i + 1, self.n)
        for rows in [above, below] if self._body(j).values else [above]:
            for k in rows[:EDGE]:
                if j in self.row(k) and self._is_total(k):
                    return True
                if not _STATISTIC.fullmatch(str(self.row(k).get(j))):
                    break
        return False

    def _is_footnote(self, i: int) -> bool:
        """Whether row i is one or two cells of text in the first columns, set off from the data."""
        cells, usual = self.row(i), self.row(self.n // 2)
        j = min(cells)
        if len(cells) > 2 or j > min(usual, default=j):
            return False
        for k, cell in cells.items():
            # A date among numbers is a remark too, as after "Exported on".
            if _kind(cell) != "word" and (_kind(cell), self._body(k).values) != ("time", "number"):
                return False
        others = [str(row.get(j)) for row in (usual, self.row(self.n // 3))]
        is_prose = _FOOTNOTE.match(str(cells[j])) and not any(map(_FOOTNOTE.match, others))
        is_set_off = (
            self._body(j).values or not self.row(i - 1) or (is_prose and len(self._arrays) > 2)
        )
        return bool(is_set_off) and self._is_unique(i, j)

    def _body(self, j: int, n_cells: int = 24) -> _Body:
        if j not in self._bodies:
            rows = np.linspace(self.n // 4, self.n - 1 - self.n // 8, n_cells).astype(int)
            sample = [_cell(value) for value in self._arrays[j][np.unique(rows)]]
            cells = [cell for cell in sample if cell is not None]
            kinds, n_distinct = Counter(map(_kind, cells)), len(set(map(str, cells)))
            values: _Kind = "number" if kinds["number"] >= kinds["time"] else "time"
            holds_values = kinds["number"] + kinds["time"] > 4 * kinds["word"]
            self._bodies[j] = _Body(
                values=values if holds_values else None,
                repeats=0 < 2 * n_distinct <= len(cells),
                has_one_label=n_distinct == 1 and len(cells) < len(sample) and not holds_values,
            )
        return self._bodies[j]


def ends_in_totals(
    columns: Iterable[Floats],
    *,
    means: bool = False,
    least: int = 1,
    unseen: Iterable[tuple[float, float]] | None = None,
    rounding: float = 0.005,
) -> bool:
    """Whether `least` columns, and half of those that have a last value, end in their total.

    The others may hold rates or ids, which do not add up. Missing values are NaN. A total may be
    off by the share `rounding`, as it is if it was taken before its terms were rounded.
    """
    agree = []
    for values, (rest, n_rest) in zip(columns, unseen or repeat((0.0, 0.0)), strict=False):
        terms, last = values[:-1][np.isfinite(values[:-1])], values[-1]
        if np.isfinite(last) and np.count_nonzero(terms) >= 3:
            total = (terms.sum() + rest) / (len(terms) + n_rest if means else 1)
            # One term that dwarfs the others is nearly their sum as well.
            is_term = not means and abs(last) <= np.abs(terms).max() * (1 + rounding)
            agree.append(abs(last - total) <= rounding * abs(total) and not is_term)
    return bool(sum(agree) >= max(least, len(agree) / 2))


def is_unnamed(label: Hashable) -> bool:
    return isinstance(label, str) and bool(_UNNAMED.fullmatch(label))


def is_renumbered(label: Hashable, labels: Iterable[Hashable]) -> bool:
    """Whether this is what pandas or Polars calls the second column of one name."""
    match = re.fullmatch(r"(.+)(?:\.|_duplicated_)\d+", str(label))
    return match is not None and match[1] in labels


def is_text(dtype: Any) -> bool:
    if dtype.kind in "biuf" or isinstance(dtype, pd.CategoricalDtype):
        return False
    # The dtype of `Series.array` wraps NumPy's, and pandas does not take that wrapper for text.
    return dtype.name == "object" or pd.api.types.is_string_dtype(dtype)


def as_floats(column: pd.Series[Any]) -> Floats:
    if column.dtype.kind not in "iuf":
        column = pd.to_numeric(column.astype(str).str.replace(",", ""), errors="coerce")
    return column.to_numpy(dtype=float, na_value=np.nan)


def as_label(cell: Any) -> Hashable:
    """A cell as a column's name: the year 2000.0 is 2000."""
    cell = cell.item() if isinstance(cell, np.number) else cell
    label: Hashable = int(cell) if isinstance(cell, float) and cell.is_integer() else cell
    return label


def _headings(cells: Iterable[Any]) -> list[str]:
    """Those of these cells that are no marks for a missing value."""
    return [text for text in map(str, cells) if not spelling.means_missing(text)]


def _numbers(cells: list[Any]) -> Floats:
    return as_floats(pd.Series(cells, dtype=object))


def _is_run(cells: list[Any]) -> bool:
    """Whether these are years in order, or numbers in equal steps, as head a wide table."""
    numbers = _numbers(cells)
    if len(numbers) < 2 or not np.isfinite(numbers).all():
        return False
    steps = np.diff(numbers)
    are_years = ((numbers % 1 == 0) & (numbers > 1500) & (numbers < 2200)).all()
    are_even = len(numbers) > 2 and np.allclose(steps, steps[0])
    return bool(((steps > 0).all() or (steps < 0).all()) and (are_years or are_even))


def _equal(array: Any, value: Any) -> Bools:
    if value is None:
        return np.asarray(pd.isna(array))
    try:
        return np.asarray(pd.array(array == value, dtype="boolean").to_numpy(bool, na_value=False))
    except (TypeError, ValueError, NotImplementedError):  # cells that are lists or arrays
        return np.zeros(len(array), dtype=bool)


def _cell(value: Any) -> Any:
    """None for an empty cell."""
    if isinstance(value, str):
        return value.lstrip("\ufeff").strip() or None
    return None if pd.api.types.is_scalar(value) and pd.isna(value) else value


def _kind(cell: Any) -> _Kind:
    if isinstance(cell, bool | np.bool_):
        return "number"
    if isinstance(cell, str):
        form = spelling.form_of_shape(spelling.shape(cell))[0]
    else:
        form = spelling.form_of_object(cell)
    if form in (*spelling.NUMERIC, Form.CODE, Form.BOUND):
        return "number"
    if form in (*spelling.DATES, *spelling.LOCAL_DATES, *spelling.DURATIONS):
        return "time"
    return "word" if form is Form.WORD else "other"
