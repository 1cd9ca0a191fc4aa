"""Small pieces of English shared by notes and errors."""

from collections.abc import Iterable, Sequence
from numbers import Real


def count(n: int, noun: str) -> str:
    return f"{n:,} {noun}" + ("" if n == 1 else "s")


def shorten(text: str, width: int = 40) -> str:
    """Cut from the middle, since long labels often differ only at their end."""
    if len(text) <= width:
        return text
    tail = (width - 1) // 3
    return f"{text[: width - 1 - tail]}…{text[-tail:]}"


def listing(items: Iterable[object], most: int = 5) -> str:
    """Quote the first few items and count the rest."""
    return words([shorten(repr(item), 60) for item in items], most=most)


def words(texts: Sequence[str], last: str = "and", most: int = 5) -> str:
    if len(texts) > most:
        return f"{', '.join(texts[:most])} {last} {len(texts) - most:,} more"
    return f" {last} ".join(filter(None, [", ".join(texts[:-1]), *texts[-1:]]))


def name(label: object) -> str:
    """A label in a sentence, where a bare number would read as a value."""
    return f"column {label}" if isinstance(label, Real) else str(label)


def names(labels: Iterable[object], most: int = 4) -> str:
    return words([name(label) for label in labels], most=most)


def columns(labels: Sequence[object], most: int = 25) -> str:
    noun = "columns" if len(labels) > 1 else "column"
    return f"{noun} {listing(labels, most)}"
