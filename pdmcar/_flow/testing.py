"""The four steps of a test: resolve, infer, check and hint."""

from __future__ import annotations

from pdmcar._calibrate.inference import infer
from pdmcar._calibration.routes.route import PValue, Route
from pdmcar._checks import CHECKS
from pdmcar._errors import one_warning, warn_of
from pdmcar._flow.explaining import Detail, explain, result_of
from pdmcar._flow.kinds import RowKinds, row_kinds
from pdmcar._flow.preparing import Prepared
from pdmcar._flow.tested import Tested
from pdmcar._hints import HINTS
from pdmcar._options import Checking, Testing
from pdmcar._resolve.resolving import resolve
from pdmcar._result.basis import units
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
    test: Prepared, checking: Checking | None = None, detail: Detail = "usual"
) -> tuple[MCARResult, Tested]:
    kinds = RowKinds()
    if test.method.whole.tested.any():
        kinds = row_kinds(test)
        kinds.require_pairs(test)
    if checking:
        test.calibration.least_resamples = checking.least_resamples
        test.calibration.sizes_matter = checking.min_effect > 0
    inference = PValue.of(infer(test.calibration), test.layout)  # (shim)
    route = Route(test.calibration, units(inference)) if test.method.whole.tested.any() else None
    inference = kinds.joined(inference, checking.alpha if checking else 0.05)
    findings = explain(test, inference, checking, detail)
    tested = Tested(test, inference, findings, checking, route, kinds)
    doubts = [note for check in CHECKS for note in check(tested)]
    hints = [note for hint in HINTS for note in hint(tested)]
    return result_of(tested, doubts, hints), tested
