"""The step that the p-value of any route goes through when columns are given.

Splines and strata leave a remainder where a variable x and an indicator M follow the same step or
interaction of the given columns, and that looks like a further cause. So a small p-value is
computed again by the same route, from refined residuals x̃, and the larger of the two is reported.

Each score Σ x̃ M then has the variance Σ x̃² Var(M | given), as in Shah and Peters' generalised
covariance measure. A route that moves rows assumes that both factors vary independently.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, field, fields, replace

import numpy as np

from pdmcar._calibration.calibration import Calibration
from pdmcar._calibration.given.refined import Refinement
from pdmcar._calibration.given.trees import MOST_ROWS
from pdmcar._calibration.moves.shift import Shift
from pdmcar._calibration.routes.route import PValue, Route
from pdmcar._calibration.search.closed import closed_search
from pdmcar._calibration.search.features import Features
from pdmcar._calibration.search.scores import Scores
from pdmcar._design.adjustment import Adjustment
from pdmcar._design.given_regression import NOTHING_LEFT
from pdmcar._methods.doubts import Doubt
from pdmcar._types import Bools, Floats, Ints
from pdmcar._wording import count

# A p-value above this is no evidence at any usual level, and a larger one would tell no more.
_OF_INTEREST = 0.25
# A z below this is little evidence even in a sum, so its variable is left as it is.
_LEAST_Z = 1.5
# A spread that is off by less than this factor is not worth resampling again.
_LEAST_CORRECTION = 1.05
# Where a rule is too intricate for the trees, they leave up to this share of its z.
_LEAST_SURVIVING = 0.4
# docs/given.md has the false alarms on either side of this limit.
LEAST_ROWS_PER_NUMBER = 30


def confirmed(test: Calibration, first: PValue, choose: Callable[[Calibration], Route]) -> PValue:
    """`choose` gives a route that searches the features of the test that it is handed."""
    if test.features is None or (adjustment := test.features.adjustment) is None:
        return first
    doubts = _doubts(adjustment)
    # In a tall table the second look takes seconds, so it is kept for what could be a rejection.
    wanted = test.level if adjustment.n > MOST_ROWS else max(test.level, _OF_INTEREST)
    if first.value > wanted or _is_final(test, first, adjustment):
        return first._replace(doubts=doubts)
    if (again := _again(test, first)) is None:
        return first._replace(doubts=doubts)
    second = choose(again).pvalue()
    larger = max(second, first, key=lambda pvalue: pvalue.value)
    if first.evidence is None:  # the p-value of a statistic, which has no pairs
        larger = first._replace(value=larger.value, is_bound=larger.is_bound)
    else:
        larger = second._replace(value=larger.value, is_bound=larger.is_bound)
    if larger.value <= test.level:
        doubts += _mostly_gone(test, again.scores)
    remarks = [_OVERTURNED.format(first.value)] * (first.value <= test.level < larger.value)
    return larger._replace(doubts=doubts, remarks=remarks)


def _is_final(test: Calibration, first: PValue, adjustment: Adjustment) -> bool:
    """Whether the adjustment leaves no remainder, and the route lets the spread differ by stratum.

    The closed forms sum their variances by stratum or by cluster. Exchanges of clusters pair each
    visit with its like, but any other move takes rows out of their strata.
    """
    assert test.table is not None
    only_visits = test.table.timeline.visits and len(adjustment.labels + adjustment.numbers) == 1
    return adjustment.is_exact and (not first.n_resamples or only_visits)


_OVERTURNED = (
    "The first adjustment gave p = {:.2g}, but a variable follows the given columns in the same "
    "way as the missingness. The p-values are those of a finer adjustment that allows for this. "
    "The statistic, the covariances and their z are still those of the first."
)


@dataclass(kw_only=True)
class _RefinedFeatures(Features):
    """On their way to the search, the features leave the variances of their scores here."""

    refinement: Refinement
    variances: dict[tuple[int, int], float] = field(default_factory=dict)  # as `Refined` has them
    has_changed: bool = False

    def residuals(self, members: list[int], x: Floats, holes: Bools) -> Floats:
        residuals = super().residuals(members, x, holes)
        curves = self.families.place("curves")
        if bent := [k for k, u in enumerate(members) if curves.start <= u < curves.stop]:
            _orthogonalise([0, *bent], residuals, x)
        for u, raw, left in zip(members, x, residuals, strict=True):
            left[:], variances, has_changed = self.refinement.refined(raw, left, holes)
            self.variances |= {(u, v): variance for v, variance in variances.items()}
            self.has_changed |= has_changed
        return residuals


def _orthogonalise(rows: list[int], residuals: Floats, x: Floats) -> None:
    """Powers of a rank are searched for what each adds to the last, so that is what to refine."""
    for at, k in enumerate(rows):
        for earlier in rows[:at]:
            size = residuals[earlier] @ residuals[earlier]
            slope = residuals[k] @ residuals[earlier] / size if size else 0.0
            before = residuals[k] @ residuals[k]
            x[k] -= slope * x[earlier]
            residuals[k] -= slope * residuals[earlier]
            residuals[k] *= residuals[k] @ residuals[k] > NOTHING_LEFT * before


def _again(test: Calibration, first: PValue) -> Calibration | None:
    """The same test on refined features, or None if it would come out as it did."""
    features = test.features
    assert features is not None
    assert features.adjustment is not None
    again, scores, variances, has_changed = replace(test), test.scores, {}, False
    if not features.adjustment.is_exact:
        # A series is also searched for quick changes, which its z do not show.
        least_z = 0.0 if isinstance(test.move, Shift) else _LEAST_Z
        columns = features.sample.indicators
        missing = {int(v): features.table.missing(columns[v]) for v in _suspects(test, first)}
        again.features = refined = _RefinedFeatures(
            **{f.name: getattr(features, f.name) for f in fields(features)},
            refinement=Refinement(features.adjustment, missing, least_z),
        )
        scores, variances, has_changed = again.scores, refined.variances, refined.has_changed
        if test.is_clustered and not first.n_resamples:
            again.centred_indicators = _within_strata(features, features.adjustment.strata)
    excess = _excess(again, scores, variances)
    again.scores = replace(scores, z=scores.z / excess)
    is_corrected = (excess > _LEAST_CORRECTION) & (np.abs(scores.z) > _LEAST_Z)
    return again if has_changed or is_corrected.any() else None


def _within_strata(features: Features, strata: Ints) -> Floats:
    """The indicators for sums by cluster, centred so that each score stays Σ x̃ M.

    Their residuals would not do. Beside a step, a spline swings in the same way for x and for M,
    and x̃ is no longer orthogonal to those swings.
    """
    sample, sizes = features.sample, np.bincount(strata)
    m = np.zeros((sample.q, len(strata)))
    for v in np.flatnonzero(sample.tested):
        missing = features.table.missing(sample.indicators[v])
        m[v] = missing - (np.bincount(strata, missing) / sizes).take(strata)
    return m


def _excess(test: Calibration, scores: Scores, variances: dict[tuple[int, int], float]) -> Floats:
    """Each score's standard deviation over the one that the route would take it to have."""
    true, assumed = scores.sd.astype(float), scores.sd
    for (u, v), variance in variances.items():
        true[u, v] = np.sqrt(variance * (scores.n_observed[u] - 1))
    if test.move is not None:
        sample = test.method.sample
        share = sample.n_missing / sample.n
        assumed = np.sqrt(scores.n_observed[:, None] * share * (1 - share))
        assumed[: len(sample.variables)] = np.sqrt(sample.indicator_squares)
    excess: Floats = np.ones_like(true)
    np.divide(true, assumed, out=excess, where=(true > 0) & (assumed > 0))
    # The spread under a move also comes from rows that are alike, which this does not measure.
    return excess if test.move is None else np.maximum(excess, 1.0)


def _suspects(test: Calibration, first: PValue) -> Ints:
    """The indicators that a small p-value could be due to."""
    pvalues = (first.evidence or closed_search(test.scores).evidence).column_adjusted
    return np.flatnonzero(pvalues <= max(_OF_INTEREST, test.level, min(pvalues.min(), 0.99)))


def _mostly_gone(test: Calibration, second: Scores) -> list[Doubt]:
    """If the strongest pair that is left lost most of its z, the rest may be a remainder too."""
    u, v = np.unravel_index(np.abs(second.z).argmax(), second.z.shape)
    if abs(second.z[u, v]) >= _LEAST_SURVIVING * abs(test.scores.z[u, v]):
        return []
    cause = (
        "the missingness of {column} and another column follow the given columns so intricately "
        "that most of their dependence went with a finer adjustment, and the rest may be the same"
    )
    remedy = "If you know the rule that they follow, make it a column and give that."
    return [Doubt(cause, column=int(test.method.sample.indicators[v]), remedy=remedy)]


def _doubts(adjustment: Adjustment) -> list[Doubt]:
    doubts, numbers = [], len(adjustment.ranks)
    if numbers > 1 and adjustment.n < LEAST_ROWS_PER_NUMBER * numbers:
        cause = (
            f"{count(adjustment.n, 'row')} are too few to learn how {numbers} given numbers act "
            f"together: that takes {LEAST_ROWS_PER_NUMBER} rows for each"
        )
        doubts.append(Doubt(cause, remedy="Give fewer columns."))
    if not adjustment.converged:
        cause = "the given labels overlap too thinly for their effects to be told apart"
        doubts.append(Doubt(cause, remedy="Give fewer labels, or merge their rare levels."))
    return doubts
