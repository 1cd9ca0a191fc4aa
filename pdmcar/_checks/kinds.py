"""The notes on a table in which a key shows several kinds of row."""

from __future__ import annotations

from typing import Final

from pdmcar._explain import Tested
from pdmcar._notes import Note, NoteKind
from pdmcar._resolve.kinds import has_any, shown_kinds
from pdmcar._wording import count, listing, words

ROW_KINDS: Final = NoteKind(
    "row-kinds", "info", "A key shows kinds of row, each with columns of its own."
)
UNTESTED_KINDS: Final = NoteKind(
    "untested-row-kinds", "doubt", "A key shows kinds of row, which this test could not see."
)


def untested_kinds(tested: Tested) -> list[Note]:
    """The doubt of a test that has not rejected, though a key shows the kinds."""
    return [] if tested.is_rejected else _notes(tested, UNTESTED_KINDS)


def kinds_of_row(tested: Tested) -> list[Note]:
    """The hint beside a rejection."""
    return _notes(tested, ROW_KINDS) if tested.is_rejected else []


def _notes(tested: Tested, note: NoteKind) -> list[Note]:
    test, sample = tested.test, tested.test.method.sample
    if not test.method.whole.tested.any() or (kinds := shown_kinds(test)) is None:
        return []
    labels = [[test.layout.labels[j] for j in sample.indicators[own]] for own in kinds.indicators]
    sizes = [int(sample.counts[has_any(sample, own)].sum()) for own in kinds.indicators]
    each = [f"{count(n, 'row')} with {listing(of, 3)}" for n, of in zip(sizes, labels, strict=True)]
    number = "two" if len(each) == 2 else len(each)
    text = (
        f"The table holds {number} kinds of row, each with its own columns: {words(each)}. Of the "
        f"{kinds.n_groups:,} values of {listing(kinds.key)}, {kinds.n_singles:,} have just one row "
        f"of the first kind. Test each kind alone, as with "
        f"df.dropna(subset={labels[-1]!r}, how='all'), or join them into one kind."
    )
    return [note(text, [label for of in labels for label in of])]
