"""What a test leaves out, and why a table that has been read may leave nothing to test."""

from __future__ import annotations

from collections.abc import Sequence

from pdmcar._column import RawColumn
from pdmcar._methods import limits
from pdmcar._methods.method import Method
from pdmcar._methods.sample import Sample
from pdmcar._notes import Ignored, Note, NoteKind
from pdmcar._read.declared import as_number
from pdmcar._read.dtypes import is_native
from pdmcar._resolve.design import Design
from pdmcar._table.raw import RawTable
from pdmcar._table.table import Layout
from pdmcar._wording import columns, count, names

EMPTY_ROWS = NoteKind("empty-rows", "info", "Rows that have no value at all were left out.")
EMPTY_COLUMNS = NoteKind(
    "empty-columns", "info", "Columns that have no value at all were left out.", weakens_pass=True
)
ONE_VALUE = NoteKind(
    "one-value", "info", "A column holds one value or nothing, so only its missingness is tested."
)
EXPLAINED = NoteKind(
    "explained", "info", "The given columns, or the visit, explain all of a column's missingness."
)
NOTHING_MISSING = NoteKind("nothing-missing", "info", "No value is missing, so no test was run.")
NOTHING_TESTED = NoteKind(
    "nothing-tested",
    "info",
    "No test was run, though values or rows are or may be missing.",
    weakens_pass=True,
)
# The codes of notes on values that were kept as observed, and may stand for missing ones.
_MAYBE_MISSING = ("suspected-codes", "words-as-observed", "not-detected", "outside-valid-range")


def left_out(sample: Sample, layout: Layout, ignored: Ignored, *, adjusted: bool) -> list[Note]:
    """The rows and columns that have no value, and the columns whose values do not vary."""
    notes = []
    if n_empty := sample.moments.n_rows - sample.n:
        notes.append(EMPTY_ROWS(f"Left out for having no value at all: {count(n_empty, 'row')}."))
    filled = set(sample.filled_columns.tolist())
    empty = [x for j, x in enumerate(layout.labels) if sample.n and j not in filled]
    silenced = [x for x in empty if EMPTY_COLUMNS("", [x]) in ignored]
    for some in filter(None, ([x for x in empty if x not in silenced], silenced)):
        text = f"Left out for having no value at all: {columns(some)}."
        notes.append(EMPTY_COLUMNS(text, some, {"exclude": some}))
    owners = sample.moments.owners
    constant = filled.intersection(owners.tolist()) - set(owners[sample.variables].tolist())
    if labels := [layout.labels[j] for j in sorted(constant)]:
        seen = "Constant once the given columns are known" if adjusted else "One value or nothing"
        text = f"{seen}, so only the missingness counts: {columns(labels)}."
        notes.append(ONE_VALUE(text, labels))
    return notes


def explained_by_design(positions: Sequence[int], design: Design, layout: Layout) -> list[Note]:
    """The columns at these positions are missing just where the design says."""
    labels = [layout.labels[j] for j in positions]
    text = f"The missingness of {columns(labels)} is explained entirely by {_known(design)}."
    return [EXPLAINED(text, labels)] if labels else []


def why_idle(sample: Sample, design: Design, notes: Sequence[Note]) -> tuple[str, list[Note]]:
    """The verdict when nothing is tested, which is "" if nothing is missing, and its notes."""
    if EXPLAINED.among(notes):
        return f"the missingness is explained entirely by {_known(design)}", []
    n_columns = len(sample.moments.both_missing)
    lacks_whole = sample.n < sample.moments.n_rows or len(sample.filled_columns) < n_columns
    if any(note.code in _MAYBE_MISSING for note in notes):
        why = "no value is marked as missing, but some may be"
    elif any(note.code == "absent-rows" for note in notes):
        why = "no cell is empty, but some times or visits have no row"
    elif lacks_whole or design.lost_rows:
        why = "only whole rows or columns are missing, which cannot be tested"
    else:
        return "", [NOTHING_MISSING("Nothing is missing, so there is nothing to test.")]
    return why, [NOTHING_TESTED("Nothing was left to test.")]


def _known(design: Design) -> str:
    return names(design.given + design.time, 5)


def why_too_short(sample: Sample) -> str:
    """Empty if the sample has enough rows for a test."""
    if sample.n >= limits.LEAST_ROWS:
        return ""
    return f"A test needs three rows with values, not {count(sample.n, 'row')}."


def why_untestable(method: Method) -> str:
    """Empty if the method has a pair to test, and a degree of freedom."""
    if not method.has_pairs:
        return why_no_pairs(method)
    if method.statistic.df <= 0:
        return f"Method {method.name!r} has no degrees of freedom here. Try 'An2'."
    return ""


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
