"""The exceptions and the warning that users can catch."""

from __future__ import annotations

import contextlib
import inspect
import warnings
from collections.abc import Iterable, Iterator
from contextvars import ContextVar

from pdmcar._notes import NOTHING_IGNORED, Ignored, Note

_HELD: ContextVar[list[str] | None] = ContextVar("held", default=None)


class NotTestableError(ValueError):
    """The data allow no test. The message says why, and what to do."""

    __module__ = "pdmcar"


class MCARWarning(UserWarning):
    """Something in the data was reread, or may not mean what it seems to."""

    __module__ = "pdmcar"


def warn(sentences: Iterable[str], category: type[Warning] = MCARWarning) -> None:
    """Issue one warning for all the sentences, attributed to the user's own line."""
    message = "\n".join(dict.fromkeys(sentences))
    if not message:
        return
    if (held := _HELD.get()) is not None:
        held.append(message)
        return
    level, frame = 1, inspect.currentframe()
    while frame and frame.f_globals.get("__name__", "").partition(".")[0] in ("pdmcar", "pandera"):
        level, frame = level + 1, frame.f_back
    warnings.warn(message, category, stacklevel=level)


def warn_of(notes: Iterable[Note], ignored: Ignored = NOTHING_IGNORED) -> None:
    """Issue one warning for those of the notes that are cautions."""
    warn(note for note in ignored.heard(notes) if note.severity == "caution")


@contextlib.contextmanager
def held_back() -> Iterator[list[str]]:
    """Collect this thread's warnings. `catch_warnings` would change those of the whole process."""
    messages: list[str] = []
    token = _HELD.set(messages)
    try:
        yield messages
    finally:
        _HELD.reset(token)


def missing_extra(package: str, extra: str) -> ImportError:
    return ImportError(
        f"This needs {package}, which comes with pdmcar's '{extra}' extra. "
        f'In a clone of pdmcar, run: pip install ".[{extra}]"'
    )
