"""The reasons for which a table that has been read cannot be tested."""

from __future__ import annotations

from collections.abc import Sequence

from pdmcar._column import RawColumn
from pdmcar._methods.method import Method
from pdmcar._read.declared import as_number
from pdmcar._read.dtypes import is_native
from pdmcar._table.raw import RawTable
from pdmcar._wording import columns, count


def why_no_pairs(method: Method) -> str:
    """The reason for refusing a test in which no variable meets an indicator that varies."""
    if len(method.whole.variables) and method.name == "An":
        return (
            "Method 'An' needs a complete column with usable values, and there is none. "
            "Method 'An2' uses the incomplete columns too."
        )
    return (
        "There are no usable values to compare the missingness with: no column that varies "
        "is observed both where another is missing and where it is not."
    )


def why_too_few_columns(n_filled: int, given: RawTable) -> str:
    """The refusal of a table of which fewer than two columns with values are left to test."""
    reason = "A test needs two columns with values"
    apart = [
        f"{role}= sets apart {columns([column.label for column in named], 3)}"
        for role, named in given.roles.items()
    ]
    named = {column.label for role in given.roles.values() for column in role}
    others = [column for column in given.others if column.label not in named]
    if others and given.index is not None:  # a Dataset's others are its coordinates
        apart.append(f"columns= or exclude= leaves out {count(len(others), 'column')}")
    if apart:
        return f"{reason}, and has {n_filled} left: {', and '.join(apart)}."
    return f"{reason}, and the data have {n_filled}.{_of_separator(given.columns)}"


def _of_separator(found: Sequence[RawColumn]) -> str:
    """A file that was split at the wrong character gives one column of text."""
    if len(found) != 1 or is_native(found[0].array):
        return ""
    label = str(found[0].label)
    separator = max("\t;|,", key=label.count)
    if separator in label:
        return f" Its name holds {separator!r}: read the file with sep={separator!r}."
    cells = [cell for cell in found[0].array[:20] if isinstance(cell, str)]
    for separator in "\t;|,":
        if 2 * sum(separator in cell for cell in cells) > len(cells):
            return (
                f" Its cells hold {separator!r}: if they are the lines of a file, read it with "
                f"sep={separator!r}, and skip any title above its header."
            )
    fields = [cell.split() for cell in cells]
    if 2 * sum(any(as_number(x) is not None for x in row[1:]) for row in fields) > len(cells):
        return r" If its cells are lines of fields between spaces, read the file with sep=r'\s+'."
    return " If it is from a workbook, the data may be on another sheet."
