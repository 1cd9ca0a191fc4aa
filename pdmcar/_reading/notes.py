"""Drafts of notes that are still to become `pdmcar.Note`.  (shim)"""

from __future__ import annotations

from collections.abc import Callable, Hashable, Iterable
from typing import Any, NamedTuple

from pdmcar import _notes
from pdmcar._read.notes import joined, suspected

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
    return joined((_finished(note) if isinstance(note, Note) else note for note in notes), argument)


def _finished(note: Note) -> _notes.Note:
    if note.suspects:
        return suspected(note.label, [value for _, value in note.suspects])
    severity: _notes.Severity = "caution" if note.warn else "info"
    return _notes.provisional(
        note.text, note.kind, severity, weakens_pass=note.caution, about_values=note.about_values
    )
