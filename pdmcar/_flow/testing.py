"""From a prepared test to its result."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace
from typing import Literal

import numpy as np

from pdmcar._calibration.pvalue import Calibration, PValue
from pdmcar._calibration.search.scores import Scores
from pdmcar._errors import warn
from pdmcar._findings.findings import SIGNIFICANT, Findings
from pdmcar._findings.stories import with_stories
from pdmcar._flow import notes
from pdmcar._flow.explaining import cost_of, findings_of, undeclared
from pdmcar._flow.preparing import Preparation, Prepared
from pdmcar._methods.method import Statistic
from pdmcar._options import Checking, Testing
from pdmcar._result.result import MCARResult
from pdmcar._table.source import Source

# Whether a result has its stories: never, after a rejection, or whatever the verdict.
Detail = Literal["brief", "usual", "full"]


def run_test(source: Source, options: Testing, detail: Detail = "usual") -> MCARResult:
    return conclude(start_test(source, options), detail=detail)[0]


def start_test(source: Source, options: Testing, searches: bool = True) -> Prepared:
    """With one warning for all that was reread, whether or not the test can be run."""
    preparation = Preparation(source, options)
    try:
        return preparation.read(searches)
    finally:
        if preparation.source.has_been_read:
            warn(note.text for note in preparation.source.notes if note.warn)


def conclude(
    test: Prepared, checking: Checking | None = None, detail: Detail = "usual"
) -> tuple[MCARResult, PValue]:
    method, calibrator, options = test.method, test.calibrator, test.options
    if not method.whole.tested.any():
        return _idle(test), PValue(1.0)
    test.require_pairs()
    calibration = Calibration(calibrator, options.n_resamples, options.rng)
    if checking:
        calibration.least_resamples = checking.least_resamples
        calibration.sizes_matter = checking.min_effect > 0
    pvalue, alpha = calibration.pvalue(), checking.alpha if checking else SIGNIFICANT
    level = max(alpha, SIGNIFICANT)
    # Few rows tell more in memory, unless χ² holds and finds nothing.
    if test.may_gather and (pvalue.calibration != "asymptotic" or pvalue.value <= level):
        return conclude(Preparation(test.source.gathered(), options).read(), checking, detail)

    findings = findings_of(test, pvalue, detail == "brief")
    doubts = calibrator.doubts(pvalue.calibration)
    told = [*test.notes, *notes.about_test(calibrator, pvalue, test.layout)]
    if detail == "full" or pvalue.value <= level:
        sample = method.sample
        scores = pvalue.scores or Scores.of_sample(sample, np.zeros(len(sample.own), dtype=bool))
        if pvalue.value <= alpha:
            doubts = doubts + undeclared(test, findings, scores, alpha)
        if test.table is None and not calibrator.ordered:
            told += notes.in_row_order(calibrator, test.layout)
        if detail != "brief":
            findings = with_stories(findings, sample, scores, pvalue.inflation, test.table, level)
    distrust = [notes.distrust(doubt, calibrator, test.layout) for doubt in doubts]
    cost = None if detail == "brief" else cost_of(test)
    findings = replace(findings, n_doubts=len(distrust), cost=cost)
    statistic = method.reported(pvalue.strength)
    return _result(test, statistic, pvalue, distrust + told, findings), pvalue


def _idle(test: Prepared) -> MCARResult:
    """The result when no column's missingness is left to test."""
    kinds = {note.kind for note in test.source.notes}
    idle = notes.why_idle(test.method.whole, test.design, bool(test.explained), kinds)
    told = [*test.notes] if idle else [*test.notes, notes.NOTHING_MISSING]
    findings = replace(findings_of(test), idle=idle, cost=cost_of(test))
    return _result(test, Statistic(0.0, 0), PValue(1.0), told, findings)


def _result(
    test: Prepared, statistic: Statistic, pvalue: PValue, told: Sequence[str], findings: Findings
) -> MCARResult:
    return MCARResult(
        statistic=statistic.value,
        df=statistic.df,
        pvalue=pvalue.value,
        method=test.method.name,
        calibration=pvalue.calibration,
        n_resamples=pvalue.resampled.n_resamples if pvalue.resampled else 0,
        n_obs=test.method.whole.n,
        reliable=not findings.n_doubts,
        notes=tuple(told),
        _findings=findings,
        pvalue_is_bound=pvalue.is_bound,
        given=test.design.given,
        cluster=test.design.cluster,
        time=next(iter(test.design.time), None),
        _basis=pvalue.basis,
    )
