"""What a user is told of how the columns were read, with one note for each code."""

from __future__ import annotations

from collections.abc import Callable, Hashable, Iterable, Sequence
from typing import Any, Final

from pdmcar._notes import NOTHING_IGNORED, Ignored, Note, NoteKind, Severity, amended
from pdmcar._read.declared import literal
from pdmcar._wording import columns, listing

Suspects = dict[Hashable, list[Any]]  # values that may mean missing, by column

_OF_ONE_COLUMN: set[str] = set()  # the codes of the notes that are made column by column


def _kind(code: str, severity: Severity, meaning: str, *, about_values: bool = True) -> NoteKind:
    _OF_ONE_COLUMN.add(code)
    return NoteKind(code, severity, meaning, about_values=about_values)


# Readings that cannot be wrong

NUMBERS_AS_TEXT: Final = _kind(
    "numbers-as-text", "info", "Text was read as the numbers that it spells."
)
DATES_AS_TEXT: Final = _kind(
    "dates-as-text", "info", "Text was read as the dates or times that it spells."
)
MISSING_MARKS: Final = _kind(
    "missing-marks",
    "info",
    'Blank text, or a mark such as "n/a" among numbers, was read as missing.',
    about_values=False,
)
MIXED_LABELS: Final = _kind("mixed-labels", "info", "A few numbers and words were read as labels.")
MANY_LABELS: Final = _kind(
    "many-labels",
    "info",
    "A column has over `max_levels` labels, or mostly unique ones, so only its missingness counts.",
)
COMMONEST_LABELS: Final = _kind(
    "commonest-labels", "info", "Of a column with too many labels, only the commonest count."
)
OPAQUE_VALUES: Final = _kind(
    "opaque-values", "info", "A column holds lists or the like, so only its missingness counts."
)

# Readings that may be other than the user thinks

SUSPECTED_CODES: Final = _kind(
    "suspected-codes",
    "caution",
    'A value such as -999 or "Refused" may stand for a missing one, and was kept as observed.',
    about_values=False,
)
WORDS_AS_MISSING: Final = _kind(
    "words-as-missing",
    "caution",
    "Words or dashes among numbers or dates were read as missing.",
    about_values=False,
)
WORDS_AS_OBSERVED: Final = _kind(
    "words-as-observed",
    "caution",
    'Words such as "trace" among numbers or dates were read as observed, at the median.',
    about_values=False,
)
NOT_DETECTED: Final = _kind(
    "not-detected",
    "caution",
    'Words such as "ND" or "<LOD" stand for values below a limit.',
    about_values=False,
)
QUALIFIED_NUMBERS: Final = _kind(
    "qualified-numbers", "caution", 'Text such as "<0.1" or "90+" was read as the number alone.'
)
THOUSANDS_MARK: Final = _kind(
    "thousands-mark", "caution", 'Other columns decided what the mark in "1,234" or "1.234" means.'
)
SHORT_YEARS: Final = _kind(
    "short-years",
    "caution",
    "Years of two digits near 40 were given a century, which may be wrong.",
)
CATEGORY_AS_NUMBERS: Final = _kind(
    "category-as-numbers", "caution", "A category of over `max_levels` numbers was read as numbers."
)
UNREAD_VALUES: Final = _kind(
    "unread-values",
    "caution",
    "Numbers or dates as text are ambiguous, so only their missingness counts.",
)
AMBIGUOUS_LABELS: Final = _kind(
    "ambiguous-labels",
    "caution",
    "A few numbers or dates as text are ambiguous, and were read as labels.",
)
SIMILAR_LABELS: Final = _kind(
    "similar-labels",
    "caution",
    "Labels that differ only in case, spacing or a final stop were kept apart.",
)


def suspected(label: Hashable, values: Sequence[Any]) -> Note:
    """The note on values of one column that may mean missing. `joined` adds the remedy."""
    text = (
        f"Column {label!r} has {listing(values)}, which may stand for a missing value and "
        f"{'was' if len(values) == 1 else 'were'} kept as observed."
    )
    return SUSPECTED_CODES(text, [label], {"missing_values": {label: list(values)}})


def joined(
    notes: Iterable[Note],
    argument: Callable[[Suspects], Any] = dict,
    ignored: Ignored = NOTHING_IGNORED,
) -> list[Note]:
    """One note for each code of the columns' notes: the first in full, and the others by name.

    A call takes one `missing_values=`, so `argument` adds what is declared already to a note's own.
    The columns that are `ignored` get a note apart, so that they neither show nor hide another.
    """
    alike: dict[object, list[Note]] = {}
    for note in notes:
        key = (note.code, note in ignored) if note.code in _OF_ONE_COLUMN else str(note)
        alike.setdefault(key, []).append(note)
    return [
        _as_one(group, argument) if group[0].code in _OF_ONE_COLUMN else group[0]
        for group in alike.values()
    ]


def _as_one(alike: Sequence[Note], argument: Callable[[Suspects], Any]) -> Note:
    first = alike[0]
    labels = list(dict.fromkeys(label for note in alike for label in note.columns))
    others = labels[len(first.columns) :]
    text = f"{first} Likewise {columns(others, 8)}." if others else str(first)
    suspects: Suspects = {}
    for note in alike:
        for label, values in note.options.get("missing_values", {}).items():
            suspects[label] = list(dict.fromkeys([*suspects.get(label, ()), *values]))
    options = {"exclude": labels} if "exclude" in first.options else {}
    if suspects:
        options = {"missing_values": argument(suspects)}
        text += (
            f" To read them as missing, pass missing_values={literal(options['missing_values'])}."
        )
    return amended(first, text=text, columns=labels, options=options)
