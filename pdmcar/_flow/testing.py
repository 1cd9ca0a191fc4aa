"""From a prepared test to its result."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace
from typing import Literal

import numpy as np

from pdmcar._calibration.calibration import Calibration
from pdmcar._calibration.choice import calibrate
from pdmcar._calibration.routes.route import PValue
from pdmcar._calibration.search.scores import Scores
from pdmcar._calibration.second.empty import of_empty_rows
from pdmcar._errors import warn
from pdmcar._findings.findings import SIGNIFICANT, Findings
from pdmcar._findings.stories import with_stories
from pdmcar._flow import notes
from pdmcar._flow.explaining import cost_of, findings_of
from pdmcar._flow.inconclusive import inconclusive
from pdmcar._flow.kinds import row_kinds
from pdmcar._flow.overlooked import overlooked
from pdmcar._flow.preparing import Preparation, Prepared
from pdmcar._flow.undeclared import undeclared
from pdmcar._methods.doubts import Doubt
from pdmcar._methods.method import Statistic
from pdmcar._options import Checking, Testing
from pdmcar._result.result import MCARResult
from pdmcar._table.source import Source

# Whether a result has its stories: never, after a rejection, or whatever the verdict.
Detail = Literal["brief", "usual", "full"]
_UNSEEN_TIMES = "Means of the rows that have values stand only for the times that they cover."


def run_test(source: Source, options: Testing, detail: Detail = "usual") -> MCARResult:
    return conclude(start_test(source, options), detail=detail)[0]


def start_test(source: Source, options: Testing, searches: bool = True) -> Prepared:
    """With one warning for all that was reread, whether or not the test can be run."""
    preparation = Preparation(source, options)
    try:
        return preparation.read(searches)
    finally:
        if preparation.source.has_been_read:
            warn(note.text for note in preparation.notes if note.warn)


def conclude(
    test: Prepared, checking: Checking | None = None, detail: Detail = "usual"
) -> tuple[MCARResult, PValue]:
    method, calibration, layout = test.method, test.calibration, test.layout
    if not method.whole.tested.any():
        return _idle(test)
    kinds = row_kinds(test)
    kinds.require_pairs(test)
    if checking:
        calibration.least_resamples = checking.least_resamples
        calibration.level = max(checking.alpha, SIGNIFICANT)
        calibration.sizes_matter = checking.min_effect > 0
    route, pvalue = calibrate(calibration)
    alpha = checking.alpha if checking else SIGNIFICANT
    level = max(alpha, SIGNIFICANT)
    pvalue = kinds.joined(pvalue, alpha)
    # Few rows tell more in memory, unless χ² holds and finds nothing.
    if test.may_gather and (pvalue.calibration != "asymptotic" or pvalue.value <= level):
        return conclude(Preparation(test.source.gathered(), test.options).read(), checking, detail)

    findings = findings_of(test, pvalue, detail == "brief")
    doubts = [*route.doubts(), *pvalue.doubts]
    remarks = [*notes.about_pvalue(route, pvalue, layout), *pvalue.remarks]
    told = [*test.notes, *method.notes(layout), *remarks]
    told += filter(None, [findings.detection_limit])
    if detail == "full" or pvalue.value <= level:
        sample = method.sample
        scores = pvalue.scores or Scores.of_sample(sample, np.zeros(len(sample.own), dtype=bool))
        # The second tests hold for rows that are alike, as do some routes. But declared clusters
        # may lie within larger ones.
        is_settled = route.allows_for_structure and not calibration.is_clustered
        by_second = kinds.evidence or any(one.pvalue <= alpha for one in pvalue.structural)
        if pvalue.value <= alpha and not (is_settled or by_second):
            found = (undeclared(some, findings, scores, alpha) for some in test.on_rows())
            doubts = doubts + next(filter(None, found), [])
        if test.table is None and not calibration.ordered:
            told += notes.in_row_order(calibration, layout)
        if detail != "brief":
            findings = with_stories(findings, sample, scores, pvalue.inflation, test.table, level)
    doubts += kinds.doubts(pvalue.value < alpha)
    told += kinds.notes(pvalue.value < alpha)
    # A check with `min_effect` may pass whatever the p-value is.
    may_pass = pvalue.value >= alpha or calibration.sizes_matter
    looks = checking and test.has_unread_columns
    unseen = overlooked(test.with_rows() if looks else test) if may_pass else []
    unsettled = inconclusive(route, pvalue, findings) if pvalue.value >= alpha else ""
    unseen += filter(None, [unsettled])
    distrust = [notes.distrust(doubt, calibration, layout) for doubt in doubts]
    findings = replace(
        findings,
        n_doubts=len(distrust),
        cautions=[*_cautions(test), *unseen],
        inconclusive=unsettled,
        remarks=remarks,
        tested=pvalue.tested,
        structural=pvalue.structural,
        chi2_trusted=calibration.has_chi2 and not (doubts or _chi2_doubts(calibration)),
        cost=None if detail == "brief" else cost_of(test),
    )
    statistic = method.reported(pvalue.strength)
    return _result(test, statistic, pvalue, distrust + told + unseen, findings), pvalue


def _chi2_doubts(calibration: Calibration) -> list[Doubt]:
    """Rows that the caller has shifted count as a series, with or without a time index."""
    return calibration.chi2_doubts + calibration.serial * (calibration.requested == "shift")


def _cautions(test: Prepared) -> list[str]:
    return [note.text for note in test.source.notes if note.caution]


def _idle(test: Prepared) -> tuple[MCARResult, PValue]:
    """The result when no column's missingness is left to test against the others' values."""
    pvalue = of_empty_rows(test.calibration)
    if pvalue.structural:
        idle = (
            f"evidence against MCAR: whole rows are missing by the {pvalue.structural[0].variable}"
        )
        findings = replace(findings_of(test), idle=idle, tested=pvalue.tested, cost=cost_of(test))
        told = [f"The whole row {pvalue.structural[0].text}.", _UNSEEN_TIMES, *test.notes]
        return _result(test, Statistic(0.0, 0), pvalue, told, findings), pvalue
    kinds = {note.kind for note in test.source.notes}
    idle = notes.why_idle(test.method.whole, test.design, bool(test.explained), kinds)
    told, cautions = (
        [*test.notes] if idle else [*test.notes, notes.NOTHING_MISSING],
        _cautions(test),
    )
    if idle and not test.explained:
        cautions.append(f"Nothing was left to test: {idle}.")
    findings = replace(findings_of(test), idle=idle, cautions=cautions, cost=cost_of(test))
    return _result(test, Statistic(0.0, 0), pvalue, told, findings), pvalue


def _result(
    test: Prepared, statistic: Statistic, pvalue: PValue, told: Sequence[str], findings: Findings
) -> MCARResult:
    return MCARResult(
        statistic=statistic.value,
        df=statistic.df,
        pvalue=pvalue.value,
        method=test.method.name,
        calibration=pvalue.calibration,
        n_resamples=pvalue.n_resamples,
        n_obs=test.method.whole.n,
        reliable=not (findings.n_doubts or findings.inconclusive),
        notes=tuple(told),
        _findings=findings,
        pvalue_is_bound=pvalue.is_bound,
        given=test.design.given,
        cluster=test.design.cluster,
        time=test.design.reported_time,
        _basis=pvalue.basis,
    )
