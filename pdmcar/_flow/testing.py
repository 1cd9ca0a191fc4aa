"""The four steps of a test: resolve, infer, check and hint."""

from __future__ import annotations

from pdmcar._calibrate.inference import infer
from pdmcar._checks import CHECKS
from pdmcar._checks.kinds import second_tests
from pdmcar._errors import one_warning, warn_of
from pdmcar._flow.explaining import Detail, explain, result_of
from pdmcar._flow.tested import Tested
from pdmcar._hints import HINTS
from pdmcar._options import Checking, Testing
from pdmcar._resolve.resolving import Resolved, resolve
from pdmcar._result.result import MCARResult
from pdmcar._table.source import Source


def run_test(source: Source, options: Testing, detail: Detail = "usual") -> MCARResult:
    """One test, with one warning for all its cautions."""
    with one_warning():
        result = conclude(resolve(source, options), detail=detail)[0]
        warn_of(result.notes, source.ignored)
    return result


start_test = resolve  # (shim)


def conclude(
    test: Resolved, checking: Checking | None = None, detail: Detail = "usual"
) -> tuple[MCARResult, Tested]:
    if test.method.whole.tested.any():
        test.require_pairs()
    if checking:
        test.calibration.least_resamples = checking.least_resamples
        test.calibration.sizes_matter = checking.min_effect > 0
    inference = infer(test.calibration, second_tests(test))
    findings = explain(test, inference, checking, detail)
    tested = Tested(test, inference, findings, checking)
    doubts = [note for check in CHECKS for note in check(tested)]
    hints = [note for hint in HINTS for note in hint(tested)]
    return result_of(tested, doubts, hints), tested
