"""How a p-value was computed, and why it may be wrong, in words."""

from __future__ import annotations

from pdmcar._calibration.calibration import Calibration
from pdmcar._calibration.routes.route import PValue, Route
from pdmcar._flow.preparing import Prepared
from pdmcar._flow.tested import Tested
from pdmcar._methods.doubts import Doubt
from pdmcar._notes import Note, provisional
from pdmcar._table.table import Layout


def doubts_of_inference(tested: Tested) -> list[Note]:
    if tested.route is None:
        return []
    doubts = [*tested.route.doubts(), *tested.inference.doubts]
    return [distrust(doubt, tested.test) for doubt in doubts]


def remarks_on_inference(tested: Tested) -> list[Note]:
    test, pvalue = tested.test, tested.inference
    if tested.route is None:
        return []
    notes = [provisional(text, "method") for text in test.method.notes(test.layout)]
    remarks = [*about_pvalue(tested.route, pvalue, test.layout), *pvalue.remarks]
    notes += [provisional(text, "basis") for text in remarks]
    is_small = pvalue.value <= max(tested.alpha, 0.05)
    if is_small and test.table is None and not test.calibration.ordered:
        texts = in_row_order(test.calibration, test.layout)
        notes += [provisional(text, "row-order") for text in texts]
    return notes


def chi2_holds(calibration: Calibration) -> bool:
    """Rows that the caller has shifted count as a series, with or without a time index."""
    is_serial = calibration.requested == "shift" and calibration.serial
    return calibration.has_chi2 and not (calibration.chi2_doubts or is_serial)


def about_pvalue(route: Route, pvalue: PValue, layout: Layout) -> list[str]:
    """How a p-value was computed, where that is not plain."""
    calibration, method, notes = route.calibration, route.calibration.method, []
    if calibration.requested == "auto" and pvalue.tested and calibration.has_chi2:
        doubts = calibration.chi2_doubts
        reason = doubts[-1].worded(layout) if doubts else "a pair or a column stands far out"
        notes.append(
            f"The p-value is that of {pvalue.tested} ({pvalue.basis}), not the chi-squared tail "
            f"of the statistic, because {reason}."
        )
    if pvalue.calibration != "asymptotic" and not method.statistic.converged:
        notes.append("The statistic is a lower bound, as its iteration did not converge.")
    return notes + route.remarks()


def in_row_order(calibration: Calibration, layout: Layout) -> list[str]:
    """For partitions, whose every row was compared with its neighbours."""
    return [
        f"In row order, {doubt.worded(layout)}. That is harmless if the table is merely sorted. "
        f"If the rows are a time series or come in groups, this p-value is too small: pass "
        f"cluster= for groups, or load the rows and pass time=."
        for doubt in calibration.serial
    ]


def distrust(doubt: Doubt, test: Prepared) -> Note:
    calibration, layout = test.calibration, test.layout
    method = "" if calibration.method.resamples else "method='An2' and "
    remedy = f"Pass {method}calibration='auto'."
    if calibration.table is None and calibration.dependence:
        remedy = f"Load some or all rows with .compute(), and pass {method}calibration='auto'."
    text = f"The p-value is unreliable because {doubt.worded(layout)}. {doubt.remedy or remedy}"
    return provisional(text, "unreliable", "doubt")
