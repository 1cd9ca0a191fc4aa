"""Checks of a test. Each returns doubts, which lower `reliable` and change no number."""

from __future__ import annotations

from collections.abc import Callable, Iterable
from typing import Final

from pdmcar._checks.undeclared import undeclared_structure
from pdmcar._flow.basis import distrust, doubts_of_inference
from pdmcar._flow.inconclusive import inconclusive
from pdmcar._flow.tested import Tested
from pdmcar._notes import Note, provisional


def kinds_of_row(tested: Tested) -> list[Note]:
    return [distrust(doubt, tested.test) for doubt in tested.kinds.doubts(tested.is_rejected)]


def too_few_units(tested: Tested) -> list[Note]:
    if tested.route is None or tested.is_rejected:
        return []
    text = inconclusive(tested.route, tested.inference, tested.findings)
    return [provisional(text, "inconclusive", "doubt")] if text else []


CHECKS: Final[tuple[Callable[[Tested], Iterable[Note]], ...]] = (
    doubts_of_inference,
    undeclared_structure,
    kinds_of_row,
    too_few_units,
)
