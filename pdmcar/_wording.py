"""Small pieces of English shared by notes and errors."""

from collections.abc import Iterable, Sequence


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
    quoted = [shorten(repr(item), 60) for item in items]
    if len(quoted) > most:
        return f"{', '.join(quoted[:most])} and {len(quoted) - most:,} more"
    return " and ".join(filter(None, [", ".join(quoted[:-1]), *quoted[-1:]]))


def columns(labels: Sequence[object], most: int = 25) -> str:
    return f"column{'s' * (len(labels) > 1)} {listing(labels, most)}"
