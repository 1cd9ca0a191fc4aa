"""Hints on a test. Each returns notes that are no doubts, and changes no number.

To add one, declare its `NoteKind` beside a function of `Tested`, and list that function here. It
should read a bounded number of rows, and say what was seen before it says what that may mean.
"""

from __future__ import annotations

from collections.abc import Callable, Iterable
from typing import Final

from pdmcar._checks.kinds import kinds_of_row
from pdmcar._explain import Tested
from pdmcar._hints.absent import absent_rows
from pdmcar._hints.causes import empty_groups, only_ids
from pdmcar._hints.detection import detection_limit
from pdmcar._hints.labels import doubtful_causes
from pdmcar._hints.overlooked import overlooked
from pdmcar._notes import Note
from pdmcar._result import basis


def on_the_pvalue(tested: Tested) -> list[Note]:
    """How it was computed, where that is not plain."""
    return basis.remarks(tested.inference, tested.test.problem, tested.test.layout)


HINTS: Final[tuple[Callable[[Tested], Iterable[Note]], ...]] = (
    absent_rows,
    overlooked,
    detection_limit,
    empty_groups,
    kinds_of_row,
    only_ids,
    doubtful_causes,
    on_the_pvalue,
)
