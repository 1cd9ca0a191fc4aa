"""Notes, which carry all that a user is told beside the figures."""

from __future__ import annotations

import difflib
from collections.abc import Hashable, Iterable, Mapping
from dataclasses import dataclass
from typing import Any, Final, Literal, TypeAlias

from pdmcar._arguments import as_list

Severity: TypeAlias = Literal["doubt", "caution", "info"]


class Note(str):
    """Something that was seen in the data, as a string that a program can also act on.

    Parameters
    ----------
    text : str
        What was seen, and what can be done about it.
    code : str
        A short, stable name, such as ``"suspected-codes"``.
    severity : {"doubt", "caution", "info"}, default "info"
        A doubt makes ``reliable`` false, and nothing else does. A caution makes the call warn.
    columns : iterable of labels, optional
        The columns that the note is about.
    options : mapping, optional
        The keywords that follow its advice, as in ``df.mcar.test(**note.options)``.

    Attributes
    ----------
    code : str
    severity : {"doubt", "caution", "info"}
    columns : tuple of labels
    options : dict

    Examples
    --------
    >>> import pdmcar
    >>> df = pdmcar.example_frame().fillna({"income": -999})
    >>> result = df.mcar.test(ignore=["suspected-codes"])
    >>> note = next(note for note in result.notes if note.code == "suspected-codes")
    >>> note.severity, note.columns, note.options
    ('caution', ('income',), {'missing_values': {'income': [-999]}})
    """

    __module__ = "pdmcar"

    code: str
    severity: Severity
    columns: tuple[Hashable, ...]
    options: dict[str, Any]

    def __new__(
        cls,
        text: str,
        code: str,
        severity: Severity = "info",
        columns: Iterable[Hashable] = (),
        options: Mapping[str, Any] | None = None,
    ) -> Note:
        """Make a note."""
        note = super().__new__(cls, text)
        note.code, note.severity = code, severity
        note.columns, note.options = tuple(columns), dict(options or {})
        return note

    def __reduce__(self) -> tuple[Any, ...]:
        """Pickle as the public class and plain values."""
        return Note, (str(self), self.code, self.severity, self.columns, self.options)


@dataclass(frozen=True)
class NoteKind:
    """One code. It is declared beside the code that finds it, and called to make its notes."""

    code: str
    severity: Severity
    meaning: str  # one sentence, for the table in the docs
    weakens_pass: bool = False  # a pass means less beside it, so in a check it is a caution
    about_values: bool = False  # beside the point where only the missingness is wanted

    def __post_init__(self) -> None:
        if KINDS.setdefault(self.code, self) != self:
            raise ValueError(f"The code {self.code!r} is declared twice.")

    def __call__(
        self, text: str, columns: Iterable[Hashable] = (), options: Mapping[str, Any] | None = None
    ) -> Note:
        return Note(text, self.code, self.severity, columns, options)

    def among(self, notes: Iterable[Note]) -> list[Note]:
        """Those of the notes that have this code."""
        return [note for note in notes if note.code == self.code]


KINDS: Final[dict[str, NoteKind]] = {}


def kind_of(note: Note) -> NoteKind:
    return KINDS[note.code]


def amended(note: Note, **changes: Any) -> Note:
    """A copy with another ``text``, ``severity``, ``columns`` or ``options``."""
    return Note(**{"text": str(note), **vars(note), **changes})


@dataclass(frozen=True)
class Ignored:
    """The notes that `ignore=` silences: each code's columns, or None for all of its notes."""

    columns: Mapping[str, tuple[Hashable, ...] | None]

    @classmethod
    def of(cls, ignore: Any) -> Ignored:
        """From the user's argument: one code, a list of them, or a dict from codes to columns."""
        if not isinstance(ignore, Mapping):
            ignore = dict.fromkeys(map(_known_code, [] if ignore is None else as_list(ignore)))
        return cls({_known_code(code): _labels(named) for code, named in ignore.items()})

    def __contains__(self, note: Note) -> bool:
        """A note on several columns is silenced only if all of them are named."""
        if note.code not in self.columns:
            return False
        named = self.columns[note.code]
        return named is None or (bool(note.columns) and set(note.columns) <= set(named))

    def heard(self, notes: Iterable[Note]) -> list[Note]:
        """The notes that are not silenced."""
        return [note for note in notes if note not in self]


NOTHING_IGNORED: Final = Ignored({})


def _known_code(code: object) -> str:
    if not isinstance(code, str) or isinstance(code, Note):
        raise TypeError(f"ignore takes the codes of notes, which note.code gives, not {code!r}.")
    if code not in KINDS:
        nearest = difflib.get_close_matches(code.lower(), KINDS, n=1, cutoff=0)[0]
        raise ValueError(f"{code!r}, given in ignore, is no note's code. Did you mean {nearest!r}?")
    return code


def _labels(named: object) -> tuple[Hashable, ...] | None:
    if named is None:
        return None
    # A tuple may be several labels, or one label of a MultiIndex.
    return (*named, named) if isinstance(named, tuple) else tuple(as_list(named))
