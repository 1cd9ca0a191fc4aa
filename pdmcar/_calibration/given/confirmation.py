"""Running a route again on the refined features of `_given.confirmation`."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, fields, replace

import numpy as np

from pdmcar._calibration.calibration import Calibration
from pdmcar._calibration.moves.shift import Shift
from pdmcar._calibration.routes.route import PValue, Route
from pdmcar._calibration.search.closed import closed_search
from pdmcar._calibration.search.features import Features
from pdmcar._calibration.search.scores import Scores
from pdmcar._given.confirmation import Confirmation, needs_confirmation, remainder_doubts, suspects
from pdmcar._method_notes import overturned_note
from pdmcar._types import Bools, Floats


def confirmed(test: Calibration, first: PValue, choose: Callable[[Calibration], Route]) -> PValue:
    """`choose` gives a route that searches the features of the test that it is handed."""
    if test.features is None or (adjustment := test.features.adjustment) is None:
        return first
    doubts = adjustment.doubts()
    # The closed forms sum their variances by stratum or by cluster. Exchanges of clusters pair each
    # visit with its like, but any other move takes rows out of their strata.
    only_visits = test.features.table.timeline.visits and len(adjustment.given) == 1
    leave = bool(first.n_resamples) and not only_visits
    if not needs_confirmation(adjustment, first.value, rows_leave_strata=leave):
        return first._replace(doubts=doubts)
    if (again := _again(test, first)) is None:
        return first._replace(doubts=doubts)
    second = choose(again).pvalue()
    larger = max(second, first, key=lambda pvalue: pvalue.value)
    kept = first if first.evidence is None else second  # a statistic's p-value has no pairs
    remarks = []
    if larger.value <= 0.05:
        doubts += remainder_doubts(test.scores.z, again.scores.z, test.method.sample.indicators)
    elif first.value <= 0.05:
        remarks = [overturned_note(first.value)]
    return kept._replace(
        value=larger.value, is_bound=larger.is_bound, doubts=doubts, remarks=remarks
    )


@dataclass(kw_only=True)
class _RefinedFeatures(Features):
    confirmation: Confirmation

    def residuals(self, members: list[int], x: Floats, holes: Bools) -> Floats:
        curves = self.families.place("curves")
        powers = [k for k, u in enumerate(members) if curves.start <= u < curves.stop]
        return self.confirmation.residuals(members, x, holes, powers)


def _again(test: Calibration, first: PValue) -> Calibration | None:
    """The same test on refined features, or None if it would come out as it did."""
    features = test.features
    assert features is not None
    assert features.adjustment is not None
    adjustment, sample = features.adjustment, features.sample
    evidence = first.evidence or closed_search(test.scores).evidence
    chosen = suspects(evidence.column_adjusted).tolist()
    missing = {v: features.table.missing(sample.indicators[v]) for v in chosen}
    if isinstance(test.move, Shift):  # a series is also searched for changes, which no z shows
        confirmation = Confirmation(adjustment, missing, min_z=0.0)
    else:
        confirmation = Confirmation(adjustment, missing)
    again, scores = replace(test), test.scores
    if not adjustment.is_exact:
        shared = {f.name: getattr(features, f.name) for f in fields(features)}
        again.features = _RefinedFeatures(**shared, confirmation=confirmation)
        scores = again.scores
        if test.is_clustered and not first.n_resamples:
            again.centred_indicators = _within_strata(features)
    under_move = None if test.move is None else _sd_under_move(test, scores)
    excess = confirmation.excess_sd(scores.sd, scores.n_observed, under_move)
    again.scores = replace(scores, z=scores.z / excess)
    return again if confirmation.changes(scores.z, excess) else None


def _within_strata(features: Features) -> Floats:
    """The indicators for sums by cluster, centred so that each score stays Σ x̃ M.

    Their residuals would not do. Beside a step, a spline swings in the same way for x and for M,
    and x̃ is no longer orthogonal to those swings.
    """
    assert features.adjustment is not None
    sample = features.sample
    m = np.zeros((sample.q, features.table.n_rows))
    for v in np.flatnonzero(sample.tested):
        m[v] = features.adjustment.groups.demean(features.table.missing(sample.indicators[v]))
    return m


def _sd_under_move(test: Calibration, scores: Scores) -> Floats:
    """Each score's standard deviation if its two factors varied independently."""
    sample = test.method.sample
    share = sample.n_missing / sample.n
    sd: Floats = np.sqrt(scores.n_observed[:, None] * share * (1 - share))
    sd[: len(sample.variables)] = np.sqrt(sample.indicator_squares)
    return sd
