"""The exceptions and the warning that users can catch."""

from __future__ import annotations

import contextlib
import inspect
import warnings
from collections.abc import Iterable, Iterator
from contextvars import ContextVar

from pdmcar._notes import NOTHING_IGNORED, Ignored, Note

_NOT_THE_USERS = ("pdmcar", "pandera", "contextlib")  # packages whose lines no warning points at
_HELD: ContextVar[list[str] | None] = ContextVar("held", default=None)


class NotTestableError(ValueError):
    """The data allow no test.

    The message says why, and what to do. A check follows its ``on_untestable`` in place of raising
    this, and ``test_by`` gives the group NaN and the reason.

    Examples
    --------
    >>> import pdmcar
    >>> try:
    ...     pdmcar.example_frame().head(2).mcar.test()
    ... except pdmcar.NotTestableError as error:
    ...     print(error)
    A test needs three rows with values, not 2 rows...
    """

    __module__ = "pdmcar"


class MCARWarning(UserWarning):
    """The result may be other than you think.

    Something in the data may not mean what it seems to, or a check's pass means little. Each note
    in the message ends with its code, which ``ignore=`` takes to silence that note alone.

    Examples
    --------
    >>> import warnings
    >>> import pdmcar
    >>> df = pdmcar.example_frame().fillna({"income": -999})
    >>> with warnings.catch_warnings(record=True) as caught:
    ...     warnings.simplefilter("always", pdmcar.MCARWarning)
    ...     result = df.mcar.test()
    >>> str(caught[0].message).endswith("[suspected-codes]")
    True
    """

    __module__ = "pdmcar"


def warn(sentences: Iterable[str], category: type[Warning] = MCARWarning) -> None:
    """Issue one warning for all the sentences, attributed to the user's own line."""
    if (held := _HELD.get()) is not None:
        held.extend(sentences)
        return
    lines = (with_code(text) if isinstance(text, Note) else text for text in sentences)
    if not (message := "\n".join(dict.fromkeys(lines))):
        return
    level, frame = 1, inspect.currentframe()
    while frame and frame.f_globals.get("__name__", "").partition(".")[0] in _NOT_THE_USERS:
        level, frame = level + 1, frame.f_back
    warnings.warn(message, category, stacklevel=level)


def with_code(note: Note) -> str:
    """The whole note, and the code by which ``ignore=`` silences it."""
    return f"{note} [{note.code}]"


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


@contextlib.contextmanager
def one_warning() -> Iterator[None]:
    """Make one warning of all that are issued within, also if an error is raised."""
    messages: list[str] = []
    try:
        with held_back() as messages:
            yield
    finally:
        warn(messages)


def missing_extra(package: str, extra: str) -> ImportError:
    """The error for an optional package that is not installed."""
    return ImportError(
        f"This needs {package}, which comes with pdmcar's '{extra}' extra. "
        f'In a clone of pdmcar, run: pip install ".[{extra}]"'
    )
