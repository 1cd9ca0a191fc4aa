"""The inference's own doubts, as a check."""

from __future__ import annotations

from pdmcar._flow.tested import Tested
from pdmcar._notes import Note
from pdmcar._result import basis


def doubts_of_inference(tested: Tested) -> list[Note]:
    return basis.doubts(tested.inference, tested.test.calibration, tested.test.layout)
