"""Hints on a test. Each returns notes that are no doubts, and changes no number."""

from __future__ import annotations

from collections.abc import Callable, Iterable
from typing import Final

from pdmcar._flow.basis import remarks_on_inference
from pdmcar._flow.overlooked import overlooked
from pdmcar._flow.tested import Tested
from pdmcar._hints.causes import empty_groups, only_ids
from pdmcar._hints.detection import detection_limit
from pdmcar._notes import Note, provisional


def kinds_of_row(tested: Tested) -> list[Note]:
    return [provisional(text, "row-kinds") for text in tested.kinds.notes(tested.is_rejected)]


def left_out(tested: Tested) -> list[Note]:
    test = tested.test
    if tested.route is None or not tested.may_pass:
        return []
    texts = overlooked(test.with_rows() if tested.checking and test.has_unread_columns else test)
    return [provisional(text, "overlooked", weakens_pass=True) for text in texts]


HINTS: Final[tuple[Callable[[Tested], Iterable[Note]], ...]] = (
    remarks_on_inference,
    detection_limit,
    empty_groups,
    only_ids,
    kinds_of_row,
    left_out,
)
