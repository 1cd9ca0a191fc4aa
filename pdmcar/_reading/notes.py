"""What a user should know of how a table was read."""

from __future__ import annotations

from collections.abc import Hashable, Iterable
from typing import NamedTuple

from pdmcar._wording import columns


class Note(NamedTuple):
    """Something the user should know of how the table was read."""

    text: str
    warn: bool = False
    about_values: bool = False  # beside the point where only the missing values are wanted
    kind: str = ""  # notes of one kind are told once, with all their columns
    label: Hashable = None
    caution: bool = False  # a pass means little beside it: it is told first, and a check warns


def merged(notes: Iterable[Note]) -> list[Note]:
    """One note for each kind: the first in full, and then the other columns by name."""
    kinds: dict[object, list[Note]] = {}
    for note in dict.fromkeys(notes):
        kinds.setdefault(note.kind or note, []).append(note)
    return [
        first._replace(text=f"{first.text} Likewise {columns(others, 50)}.") if others else first
        for first, *rest in kinds.values()
        for others in [[note.label for note in rest if note.label != first.label]]
    ]
