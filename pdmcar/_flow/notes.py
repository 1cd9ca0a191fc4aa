"""The sentences of `MCARResult.notes` that come from the sample and from the statistics."""

from __future__ import annotations

from collections.abc import Container, Sequence

from pdmcar._calibration.calibration import Calibration
from pdmcar._calibration.routes.route import PValue, Route
from pdmcar._design.design import Design
from pdmcar._methods.doubts import Doubt
from pdmcar._moments.sample import Sample
from pdmcar._table.table import Layout
from pdmcar._wording import columns, count, name, words

NOTHING_MISSING = "Nothing is missing, so there is nothing to test."
_MAYBE_MISSING = ("code", "default fill", "invalid", "middling", "suspect labels", "suspect words")


def left_out(sample: Sample, layout: Layout, adjusted: bool) -> list[str]:
    notes = []
    if empty_rows := sample.moments.n_rows - sample.n:
        notes.append(f"Left out for having no value at all: {count(empty_rows, 'row')}.")
    filled = set(sample.filled_columns.tolist())
    if sample.n and (empty := [c for j, c in enumerate(layout.labels) if j not in filled]):
        notes.append(f"Left out for having no value at all: {columns(empty)}.")
    owners = sample.moments.owners
    constant = filled.intersection(owners.tolist()) - set(owners[sample.variables].tolist())
    if constant:
        names = columns([layout.labels[j] for j in sorted(constant)])
        why = "Constant once the given columns are known" if adjusted else "Constant"
        notes.append(f"{why}, so the values were left out and only missingness counts: {names}.")
    return notes


def explained(positions: Sequence[int], design: Design, layout: Layout) -> list[str]:
    if not positions:
        return []
    whose = columns([layout.labels[j] for j in positions])
    return [f"The missingness of {whose} is explained entirely by {_known(design)}."]


def why_idle(sample: Sample, design: Design, is_explained: bool, kinds: Container[str]) -> str:
    """The headline when nothing is tested, given the kinds of notes; "" if nothing is missing."""
    if is_explained:
        return f"the missingness is explained entirely by {_known(design)}"
    if any(kind in kinds for kind in _MAYBE_MISSING):
        return "no value is marked as missing, but some may be: see the notes"
    if "absent" in kinds or "visits" in kinds:
        return "no cell is empty, but some times or visits have no row"
    lacks_whole = sample.n < sample.moments.n_rows or len(sample.filled_columns) < len(
        sample.moments.both_missing
    )
    if lacks_whole or design.lost_rows:
        return "only whole rows or columns are missing, which cannot be tested"
    return ""


def _known(design: Design) -> str:
    return words([name(label) for label in design.given + design.time])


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


def distrust(doubt: Doubt, calibration: Calibration, layout: Layout) -> str:
    method = "" if calibration.method.resamples else "method='An2' and "
    remedy = f"Pass {method}calibration='auto'."
    if calibration.table is None and calibration.dependence:
        remedy = f"Load some or all rows with .compute(), and pass {method}calibration='auto'."
    return f"The p-value is unreliable because {doubt.worded(layout)}. {doubt.remedy or remedy}"
