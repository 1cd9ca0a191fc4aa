"""Labels that are kept as they are, though they may mean missing or be one label in two forms."""

from __future__ import annotations

from collections.abc import Callable, Hashable, Sequence

from pdmcar._reading.notes import Note
from pdmcar._reading.spelling import (
    SUSPECT_LABELS,
    Form,
    declines_to_answer,
    means_missing,
    normalized,
)
from pdmcar._reading.vocabulary import Vocabulary
from pdmcar._wording import listing

# Among names or titles, a rarer "Missing" is more likely one of them than a mark.
_COMMON = 0.01


def suspect_labels(label: Hashable, words: Vocabulary, are_many: bool) -> list[Note]:
    levels = words.names(Form.TOKEN, Form.WORD)
    n_rows = sum(words.rows.values())

    def is_meant(level: str) -> bool:
        if level == "-":
            return "+" in levels
        if level == "Na":  # sodium
            return True
        if level in ("NA", "NAN", "NAT"):  # Namibia, or an airport, among such codes
            codes = sum(len(other) == len(level) and other.isupper() for other in levels)
            return codes > max(2, len(levels) / 2)
        rows = sum(counts[level] for counts in words.values.values())
        return are_many and level.istitle() and level.isalpha() and rows < _COMMON * n_rows

    suspects = [x for x in levels if x.lower() in SUSPECT_LABELS and not is_meant(x)]
    # Among numbers, `suspect_words` tells of these.
    if not are_many and 2 * words.rows[Form.WORD] > n_rows:
        suspects += filter(declines_to_answer, levels)
    return _suspecting(label, suspects, "labels", kind="suspect labels")


def suspect_words(label: Hashable, strays: Sequence[str], among: str) -> list[Note]:
    """Of the words among numbers or dates. "M" beside "L" and "N" is just another letter."""
    suspects = [word for word in strays if means_missing(word)]
    if len(suspects) < len(strays):
        suspects = [word for word in suspects if not (word.isalpha() and len(word) <= 2)]
    return _suspecting(label, suspects, among, kind="suspect words")


def _suspecting(label: Hashable, suspects: Sequence[str], among: str, kind: str) -> list[Note]:
    text = f"has {listing(suspects)} among its {among}, kept as observed."
    pairs = tuple((label, word) for word in suspects)
    return [Note(text, warn=True, kind=kind, suspects=pairs)] if suspects else []


def blurred_labels(levels: Sequence[str], padded: Sequence[str]) -> list[Note]:
    texts = []
    if padded:
        texts.append(f"has spaces around labels such as {listing(padded[:1])}, stripped.")
    if twins := _twins(levels, str.casefold):
        texts.append(
            f"has labels that differ only in case ({listing(twins)}), kept "
            f"apart. If they are one label, convert the column with .str.lower()."
        )
    elif twins := _twins(levels, _appearance):
        texts.append(
            f"has labels that look alike ({listing(twins)}), kept apart. If they "
            f"are one label, merge them with .replace()."
        )
    return [Note(text, True, True, kind=text[:20]) for text in texts]


def _twins(levels: Sequence[str], key: Callable[[str], str]) -> list[str]:
    alike: dict[str, list[str]] = {}
    for level in levels:
        alike.setdefault(key(level), []).append(level)
    return next((group for group in alike.values() if len(group) > 1), [])


def _appearance(level: str) -> str:
    """A label without its case, letter width, spacing, invisible characters and final stop."""
    letters = normalized("NFKC", level).casefold()
    return "".join(c for c in letters if c.isprintable() and not c.isspace()).removesuffix(".")
