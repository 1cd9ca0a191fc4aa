"""Checks of a test. Each returns doubts, which lower `reliable` and change no number."""

from __future__ import annotations

from collections.abc import Callable, Iterable
from typing import Final

import numpy as np

from pdmcar._calibration.search.scores import Scores
from pdmcar._flow.basis import distrust, doubts_of_inference
from pdmcar._flow.inconclusive import inconclusive
from pdmcar._flow.tested import Tested
from pdmcar._flow.undeclared import undeclared
from pdmcar._notes import Note, provisional


def undeclared_structure(tested: Tested) -> list[Note]:
    test, pvalue, route, alpha = tested.test, tested.inference, tested.route, tested.alpha
    if route is None or pvalue.value > alpha:
        return []
    sample = test.method.sample
    scores = pvalue.scores or Scores.of_sample(sample, np.zeros(len(sample.own), dtype=bool))
    # The second tests hold for rows that are alike, as do some routes. But declared clusters may
    # lie within larger ones.
    is_settled = route.allows_for_structure and not test.calibration.is_clustered
    if is_settled or tested.kinds.evidence or any(s.pvalue <= alpha for s in pvalue.structural):
        return []
    found = (undeclared(some, tested.findings, scores, alpha) for some in test.on_rows())
    return [distrust(doubt, test) for doubt in next(filter(None, found), [])]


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
