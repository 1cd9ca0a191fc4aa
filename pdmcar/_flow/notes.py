"""The notes on what a test left out, and why nothing may be left to test."""

from __future__ import annotations

from collections.abc import Sequence

from pdmcar._methods.sample import Sample
from pdmcar._notes import Note, NoteKind
from pdmcar._resolve.design import Design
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


def left_out(sample: Sample, layout: Layout, *, adjusted: bool) -> list[Note]:
    """The rows and columns that have no value, and the columns whose values do not vary."""
    notes = []
    if n_empty := sample.moments.n_rows - sample.n:
        notes.append(EMPTY_ROWS(f"Left out for having no value at all: {count(n_empty, 'row')}."))
    filled = set(sample.filled_columns.tolist())
    if sample.n and (empty := [x for j, x in enumerate(layout.labels) if j not in filled]):
        text = f"Left out for having no value at all: {columns(empty)}."
        notes.append(EMPTY_COLUMNS(text, empty, {"exclude": empty}))
    owners = sample.moments.owners
    constant = filled.intersection(owners.tolist()) - set(owners[sample.variables].tolist())
    if labels := [layout.labels[j] for j in sorted(constant)]:
        seen = "Constant once the given columns are known" if adjusted else "One value or nothing"
        text = f"{seen}, so only the missingness counts: {columns(labels)}."
        notes.append(ONE_VALUE(text, labels))
    return notes


def explained(positions: Sequence[int], design: Design, layout: Layout) -> list[Note]:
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
