"""Checks of a test. They may lower `reliable` with a doubt, and change no number."""

from __future__ import annotations

from collections.abc import Callable, Iterable
from typing import Final

from pdmcar._checks.inconclusive import inconclusive
from pdmcar._checks.kinds import untested_kinds
from pdmcar._checks.undeclared import undeclared_structure
from pdmcar._explain import Tested
from pdmcar._notes import Note
from pdmcar._result import basis


def doubts_of_inference(tested: Tested) -> list[Note]:
    return basis.doubts(tested.inference, tested.test.problem, tested.test.layout)


CHECKS: Final[tuple[Callable[[Tested], Iterable[Note]], ...]] = (
    doubts_of_inference,
    undeclared_structure,
    untested_kinds,
    inconclusive,
)
