"""The inference's own notes, as a check and as a hint."""

from __future__ import annotations

from pdmcar._flow.preparing import Prepared
from pdmcar._flow.tested import Tested
from pdmcar._methods.doubts import Doubt
from pdmcar._notes import Note, provisional
from pdmcar._result import basis
from pdmcar._result.basis import chi2_holds as chi2_holds


def doubts_of_inference(tested: Tested) -> list[Note]:
    return basis.doubts(tested.inference, tested.test.calibration, tested.test.layout)


def remarks_on_inference(tested: Tested) -> list[Note]:
    return basis.remarks(tested.inference, tested.test.calibration, tested.test.layout)


def distrust(doubt: Doubt, test: Prepared) -> Note:  # (shim)
    text = f"The p-value is unreliable because {doubt.worded(test.layout)}. {doubt.remedy}"
    return provisional(text, "unreliable", "doubt")
