"""The sentences of `MCARResult.notes` that come from the sample and from the statistics."""

from __future__ import annotations

from collections.abc import Container, Sequence

from pdmcar._design.design import Design
from pdmcar._moments.sample import Sample
from pdmcar._notes import Note, provisional
from pdmcar._table.table import Layout
from pdmcar._wording import columns, count, name, words

NOTHING_MISSING = "Nothing is missing, so there is nothing to test."
_MAYBE_MISSING = ("suspected-codes", "invalid", "middling")


def left_out(sample: Sample, layout: Layout, adjusted: bool) -> list[Note]:
    notes = []
    if empty_rows := sample.moments.n_rows - sample.n:
        notes.append(f"Left out for having no value at all: {count(empty_rows, 'row')}.")
    filled = set(sample.filled_columns.tolist())
    if sample.n and (empty := [c for j, c in enumerate(layout.labels) if j not in filled]):
        notes.append(f"Left out for having no value at all: {columns(empty)}.")
    owners = sample.moments.owners
    constant = filled.intersection(owners.tolist()) - set(owners[sample.variables].tolist())
    if constant:
        names = columns([layout.labels[j] for j in sorted(constant)])
        why = "Constant once the given columns are known" if adjusted else "Constant"
        notes.append(f"{why}, so the values were left out and only missingness counts: {names}.")
    return [provisional(text, "left-out") for text in notes]


def explained(positions: Sequence[int], design: Design, layout: Layout) -> list[Note]:
    if not positions:
        return []
    whose = columns([layout.labels[j] for j in positions])
    text = f"The missingness of {whose} is explained entirely by {_known(design)}."
    return [provisional(text, "explained")]


def why_idle(sample: Sample, design: Design, is_explained: bool, kinds: Container[str]) -> str:
    """The headline when nothing is tested, given the kinds of notes; "" if nothing is missing."""
    if is_explained:
        return f"the missingness is explained entirely by {_known(design)}"
    if any(kind in kinds for kind in _MAYBE_MISSING):
        return "no value is marked as missing, but some may be: see the notes"
    if "absent" in kinds or "visits" in kinds:
        return "no cell is empty, but some times or visits have no row"
    lacks_whole = sample.n < sample.moments.n_rows or len(sample.filled_columns) < len(
        sample.moments.both_missing
    )
    if lacks_whole or design.lost_rows:
        return "only whole rows or columns are missing, which cannot be tested"
    return ""


def _known(design: Design) -> str:
    return words([name(label) for label in design.given + design.time])
