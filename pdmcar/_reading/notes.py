"""What a user should know of how a table was read."""

from __future__ import annotations

from collections.abc import Callable, Hashable, Iterable
from typing import Any, NamedTuple

from pdmcar import _notes
from pdmcar._reading.declared import literal
from pdmcar._wording import columns

Suspects = dict[Hashable, list[Any]]  # values that may mean missing, by column


class Note(NamedTuple):
    """Something the user should know of how the table was read."""

    text: str
    warn: bool = False
    about_values: bool = False  # beside the point where only the missing values are wanted
    kind: str = ""  # notes of one kind are told once, with all their columns
    label: Hashable = None
    caution: bool = False  # a pass means little beside it: it is told first, and a check warns
    suspects: tuple[tuple[Hashable, Any], ...] = ()  # a column, and a value that may mean missing
    offer: str = ""  # the end of the text, if `merged` put the `missing_values=` to paste there


def told(
    notes: Iterable[Note | _notes.Note], argument: Callable[[Suspects], Any] = dict
) -> list[_notes.Note]:
    """The notes as the user gets them."""
    notes = list(notes)
    done = dict.fromkeys(note for note in notes if isinstance(note, _notes.Note))
    drafts = merged((note for note in notes if isinstance(note, Note)), argument)
    return [*done, *map(_finished, drafts)]


def _finished(note: Note) -> _notes.Note:
    severity: _notes.Severity = "caution" if note.warn else "info"
    code = "suspected-codes" if note.suspects else note.kind
    return _notes.provisional(
        note.text, code, severity, weakens_pass=note.caution, about_values=note.about_values
    )


def merged(notes: Iterable[Note], argument: Callable[[Suspects], Any] = dict) -> list[Note]:
    """One note for each kind: the first in full, and then the other columns by name.

    A call takes one `missing_values=`, so one is offered for the suspects of all the notes.
    `argument` makes its value.
    """
    kinds: dict[object, list[Note]] = {}
    plain = (note._replace(text=note.text.removesuffix(note.offer), offer="") for note in notes)
    for note in dict.fromkeys(plain):
        kinds.setdefault(note.kind or note, []).append(note)
    told = [_as_one(alike) for alike in kinds.values()]
    suspecting = [note for note in told if note.suspects]
    if not suspecting:
        return told
    suspects: Suspects = {}
    for label, value in dict.fromkeys(pair for note in suspecting for pair in note.suspects):
        suspects.setdefault(label, []).append(value)
    several = len({value for values in suspects.values() for value in values}) > 1
    offer = (
        f" If {'these values mean' if several else 'that means'} missing, pass "
        f"missing_values={literal(argument(suspects))}."
    )
    last = suspecting.pop()
    others = [note for note in told if not note.suspects]
    return [*others, *suspecting, last._replace(text=last.text + offer, offer=offer)]


def _as_one(alike: list[Note]) -> Note:
    first = alike[0]
    others = list(dict.fromkeys(note.label for note in alike if note.label != first.label))
    suspects = tuple(pair for note in alike for pair in note.suspects)
    # The offer names every suspect's column.
    likewise = f" Likewise {columns(others, 4 if suspects else 50)}." if others else ""
    return first._replace(text=first.text + likewise, suspects=suspects)


SUSPECTED_CODES = _notes.NoteKind("suspected-codes", "caution", "A value may stand for missing.")
