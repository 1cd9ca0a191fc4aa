"""Signs that a file was read with the wrong options, where the frame cannot be put right."""

from __future__ import annotations

import re
from collections.abc import Hashable
from itertools import chain

import numpy as np
import pandas as pd

from pdmcar._errors import NotTestableError
from pdmcar._notes import Note, NoteKind
from pdmcar._read import spelling
from pdmcar._read.sheet import EDGE, is_text
from pdmcar._read.spelling import Form
from pdmcar._wording import columns

_PROBE = 30  # cells of a column

SHIFTED_NAMES = NoteKind(
    "shifted-names", "caution", "The rows of a file may have had one field more than its header."
)
POINTS_AS_DECIMALS = NoteKind(
    "points-as-decimals", "caution", "In a file with decimal commas, 1.234 was read as a fraction."
)


def refuse_separator_line(first: Hashable) -> None:
    """Excel takes a first line such as "sep=;" for the separator, and pandas for the header."""
    if isinstance(first, str) and re.fullmatch(r"sep=.?", first):
        # A separator that was the right one has split the line, and is gone from it.
        separator = f", sep={first[4:]!r}" if first[4:] else ""
        raise NotTestableError(
            f"The file's first line names its separator, and was taken for the header. Read the "
            f"file with skiprows=1{separator}."
        )


def refuse_wrong_separator(frame: pd.DataFrame) -> None:
    """The header and the rows split into equally many fields at a character that is left in them.

    Split at its decimal commas instead, such a file has rows that are longer than its header, and
    pandas has made an index of their first parts.
    """
    header = "".join(name for name in frame.columns if isinstance(name, str))
    separator = max(";\t|", key=header.count)
    if (n_marks := header.count(separator)) < frame.shape[1]:
        return
    rows = frame.head(_PROBE).itertuples(name=None)
    lines = (chain(index if isinstance(index, tuple) else [index], cells) for index, *cells in rows)
    marks = [sum(x.count(separator) for x in line if isinstance(x, str)) for line in lines]
    if 2 * marks.count(n_marks) > len(marks):
        raise NotTestableError(
            f"The header and the rows hold {n_marks + 1} fields with {separator!r} between them, "
            f"and were not split there. Read the file with sep={separator!r}."
        )


def shifted(frame: pd.DataFrame) -> list[Note]:
    """Rows that end in a separator have one field too many, and pandas makes the first an index."""
    index = frame.index
    if any(index.names) or isinstance(index, pd.RangeIndex) or index.dtype.kind in "Mm":
        return []
    may_be_positions = index.dtype.kind in "iu" and index.is_unique
    if may_be_positions or index.nlevels > 1 or frame.iloc[:EDGE, -1].notna().any():
        return []
    text = (
        f"The last column, {frame.columns[-1]!r}, is empty, and the index holds values but has no "
        f"name. If the file's rows end in a separator, each column has its neighbour's name and "
        f"the first was not tested: read it with index_col=False."
    )
    return [SHIFTED_NAMES(text, frame.columns[-1:])] if frame.iloc[:, -1].isna().all() else []


def points_taken_for_decimals(frame: pd.DataFrame) -> list[Note]:
    """In a file with decimal commas, pandas reads 950 and 1.234 as 950 and 1.234, not 1234."""
    step, dtypes = len(frame) // _PROBE | 1, frame.dtypes.tolist()
    floats = [j for j, dtype in enumerate(dtypes) if dtype.kind == "f"]
    texts = [j for j, dtype in enumerate(dtypes) if is_text(dtype)] if floats else []
    witness = next((j for j in texts if _marks_thousands_by_points(frame.iloc[::step, j])), None)
    if witness is None:
        return []
    spoilt = [frame.columns[j] for j in floats if _has_three_places(frame.iloc[:, j])]
    text = (
        f"Column {frame.columns[witness]!r} has decimal commas, but in {columns(spoilt, 4)} the "
        f"points were taken for decimals. If they mark thousands, read the file with "
        f"thousands='.', decimal=','."
    )
    return [POINTS_AS_DECIMALS(text, spoilt)] if spoilt else []


def _marks_thousands_by_points(column: pd.Series[str]) -> bool:
    cells = {cell.strip() for cell in column.tolist() if isinstance(cell, str)}
    if not any("," in cell or "." in cell for cell in cells):
        return False
    forms = [spelling.form_of_shape(spelling.shape(cell))[0] for cell in cells]
    numbers = sum(form in spelling.NUMERIC for form in forms)
    return Form.COMMA in forms and Form.POINT not in forms and numbers > 0.8 * len(forms)


def _has_three_places(column: pd.Series[float]) -> bool:
    """Whether the values are what whole numbers under a million become: up to three places."""
    values = column.to_numpy(dtype=float, na_value=np.nan)
    sizes = np.abs(values[np.isfinite(values)])
    parts = sizes[sizes % 1 != 0]
    if not len(parts) or parts.min() < 1 or sizes.max() >= 1000:
        return False
    return bool((parts.round(3) == parts).all())
