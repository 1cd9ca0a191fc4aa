"""Under ``given=``, a small p-value is computed again from more finely adjusted features.

The same route is taken, and the larger p-value is kept. `_given/confirmation.py` has the reasons.
"""

from __future__ import annotations

from dataclasses import dataclass, fields, replace

import numpy as np

from pdmcar._calibrate.closed import closed_search
from pdmcar._calibrate.features import Features
from pdmcar._calibrate.outcome import Inference
from pdmcar._calibrate.problem import Problem
from pdmcar._calibrate.routes import searched
from pdmcar._calibrate.scores import Scores
from pdmcar._calibrate.second import SIGNIFICANT
from pdmcar._calibrate.series import Shift
from pdmcar._given.confirmation import Confirmation, needs_confirmation, remainder_doubts, suspects
from pdmcar._types import Bools, Floats


def confirmed(problem: Problem, first: Inference) -> Inference:
    """`first` as it is, unless the test has an adjustment."""
    if problem.table is None or (adjustment := problem.adjustment) is None:
        return first
    doubts = adjustment.doubts()
    # The closed forms sum their variances by stratum or by cluster. Exchanges of clusters pair each
    # visit with its like, but any other move takes rows out of their strata.
    only_visits = problem.table.timeline.visits and len(adjustment.given) == 1
    leave = first.tail == "resamples" and not only_visits
    is_needed = needs_confirmation(adjustment, first.pvalue, rows_leave_strata=leave)
    if not is_needed or (again := _refined(problem, first)) is None:
        return replace(first, doubts=[*first.doubts, *doubts])

    # A method's own statistic does not look at the features, so the search stands in for it.
    second, overturned = searched(again), None
    larger = max(second, first, key=lambda inference: inference.pvalue)
    if larger.pvalue <= SIGNIFICANT:
        indicators = problem.method.sample.indicators
        doubts += remainder_doubts(problem.scores.z, again.scores.z, indicators)
    elif first.pvalue <= SIGNIFICANT:
        overturned = first.pvalue
    return replace(
        second if first.subject == "search" else first,
        pvalue=larger.pvalue,
        is_bound=larger.is_bound,
        doubts=[*first.doubts, *doubts],
        overturned=overturned,
    )


@dataclass(kw_only=True)
class _RefinedFeatures(Features):
    confirmation: Confirmation

    def residuals(self, members: list[int], x: Floats, holes: Bools) -> Floats:
        curves = self.families.place("curves")
        powers = [k for k, u in enumerate(members) if curves.start <= u < curves.stop]
        return self.confirmation.residuals(members, x, holes, powers)


def _refined(problem: Problem, first: Inference) -> Problem | None:
    """The same test on refined features, or None if it would come out as it did."""
    features, adjustment, sample = problem.features, problem.adjustment, problem.method.sample
    assert features is not None
    assert adjustment is not None
    evidence = first.evidence or closed_search(problem.scores).evidence
    chosen = suspects(evidence.column_adjusted).tolist()
    missing = {v: features.table.missing(sample.indicators[v]) for v in chosen}
    if isinstance(problem.move, Shift):  # a series is also searched for changes, which no z shows
        confirmation = Confirmation(adjustment, missing, min_z=0.0)
    else:
        confirmation = Confirmation(adjustment, missing)
    again, scores = replace(problem), problem.scores
    if not adjustment.is_exact:
        shared = {field.name: getattr(features, field.name) for field in fields(features)}
        again.features = _RefinedFeatures(**shared, confirmation=confirmation)
        scores = again.scores
        if first.tail == "robust":
            # Centred within the strata, the indicators keep each score at Σ x̃ M. Their residuals
            # would not: beside a step a spline swings alike for x and M, and x̃ keeps those swings.
            again.centred_indicators = adjustment.groups.demean(problem.missing)
    under_move = None if problem.move is None else _sd_under_move(problem, scores)
    excess = confirmation.excess_sd(scores.sd, scores.n_observed, under_move)
    again.scores = replace(scores, z=scores.z / excess)
    return again if confirmation.changes(scores.z, excess) else None


def _sd_under_move(problem: Problem, scores: Scores) -> Floats:
    """Each score's standard deviation if its two factors varied independently."""
    sample = problem.method.sample
    share = sample.n_missing / sample.n
    sd: Floats = np.sqrt(scores.n_observed[:, None] * share * (1 - share))
    sd[: len(sample.variables)] = np.sqrt(sample.indicator_squares)
    return sd
