"""The inference: a route's p-value, confirmed under `given`, and joined with the second tests.

Nothing in this folder sees a column's label or writes a sentence.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, fields, replace
from functools import partial

import numpy as np

from pdmcar._calibrate.calendar import calendar_test, sums_by_hour
from pdmcar._calibrate.closed import closed_search
from pdmcar._calibrate.clusters import size_test, sums_by_size
from pdmcar._calibrate.evidence import FAR_OUT, SEARCH_SHARE
from pdmcar._calibrate.features import Features
from pdmcar._calibrate.outcome import SIGNIFICANT, Dependence, Inference, SecondTest
from pdmcar._calibrate.problem import Problem
from pdmcar._calibrate.routes import by_route, searched
from pdmcar._calibrate.scores import Scores
from pdmcar._calibrate.series import Shift
from pdmcar._calibrate.starts import Steps, starts_test
from pdmcar._given.confirmation import Confirmation, needs_confirmation, remainder_doubts, suspects
from pdmcar._types import Bools, Floats, Ints

# The second tests' shares of the level. They are conservative, so each adds about half of its share
# to the size. The starts get more, as they are the only test of what came before a gap.
_CALENDAR_SHARE, _SIZES_SHARE, _STARTS_SHARE = 0.1, 0.1, 0.2


def infer(problem: Problem, further: Sequence[SecondTest] = ()) -> Inference:
    """The p-value of a test. Under "auto", the `further` second tests join the design's own."""
    if not problem.method.whole.tested.any():
        return _joined(Inference(1.0), _tests_of_empty_rows(problem))
    inference, tests = _confirmed(problem, by_route(problem)), []
    if problem.requested == "auto" and problem.method.resamples:
        tests = [*_second_tests(problem, inference), *further]
    # A verdict is plain below the least p-value that the default number of resamples can give.
    return _joined(inference, tests, plain=min(problem.floor, 0.0005))


def _second_tests(problem: Problem, inference: Inference) -> list[SecondTest]:
    """Those of the design. Each finds nothing where the rows have no dates or no time."""
    sample, tests = problem.method.sample, []
    columns = np.where(sample.tested, sample.indicators, -1)
    if inference.tail == "chi2":
        # One real pair is lost in a χ² of many idle ones.
        found = Dependence("search", -1, problem.search_of_moments[1].pvalue)
        tests.append(SecondTest(SEARCH_SHARE, lambda: [found], FAR_OUT / SEARCH_SHARE))
    if problem.is_clustered:
        tests.append(SecondTest(_SIZES_SHARE, partial(_cluster_sizes, problem)))
    else:
        tests.append(_of_calendar(problem, columns, _CALENDAR_SHARE))
    return [*tests, _of_starts(problem, columns)]


def _tests_of_empty_rows(problem: Problem) -> list[SecondTest]:
    """If only whole rows are missing, no route has a pair to test, and time alone can tell."""
    sample = problem.method.whole
    if problem.requested != "auto" or problem.is_adjusted or sample.n == sample.moments.n_rows:
        return []
    # A column that has any value is missing just where the row is empty.
    column = sample.filled_columns[:1]
    return [_of_calendar(problem, column, 1.0), _of_starts(problem, column)]


def _joined(inference: Inference, tests: Sequence[SecondTest], *, plain: float = 0.0) -> Inference:
    """One p-value from all tests, by Bonferroni's rule with unequal weights.

    It is the least of the route's p-value and each second test's over its share. So together they
    reject at most 1 + Σ shares times as often as the level says. A route's p-value of at most
    `plain` stays, since no smaller one would change the verdict.
    """
    heeded = [
        (found._replace(pvalue=found.pvalue / test.share), test.share)
        for test in tests
        for found in test.run()
        if found.pvalue / test.share < test.heeded_below
    ]
    best, share = min(heeded, key=lambda one: one[0].pvalue, default=(None, 1.0))
    pvalue_of_pairs = inference.pvalue
    if best and best.pvalue < inference.pvalue and inference.pvalue > plain:
        inference = replace(inference, pvalue=best.pvalue, share=share, least=0.0, is_bound=False)
        if best.kind == "search":
            inference = replace(inference, subject="search", tail="closed")
            pvalue_of_pairs = best.pvalue
        else:
            inference = replace(inference, subject="second", decisive=best)
    # A pair or a column is rejected only if the search or the statistic of the whole table is.
    evidence = inference.evidence and inference.evidence.no_smaller_than(pvalue_of_pairs)
    inference = replace(inference, evidence=evidence)
    found = [one for one, _ in heeded if one.kind != "search" and _is_news(one, inference)]
    return replace(inference, dependences=found)


def _is_news(found: Dependence, inference: Inference, *, min_gain: float = 1.2) -> bool:
    """Where gaps are short, their starts repeat what a significant pair shows about as well."""
    evidence = inference.evidence
    if not found.is_start or evidence is None or found is inference.decisive:
        return True
    is_significant = evidence.adjusted[:, found.indicator] < SIGNIFICANT
    shown = np.abs(evidence.correlation[is_significant, found.indicator]).max(initial=0.0)
    return bool(found.size > min_gain * shown)


# Each second test, from the rows or from the sums that stand in for them. `columns` has the table's
# column of each indicator, or -1 for one that is not tested.


def _cluster_sizes(problem: Problem) -> list[Dependence]:
    if problem.summed:
        return size_test(problem.summed.by_size)
    assert problem.clusters is not None
    if not np.ptp(np.bincount(problem.clusters)):
        return []
    return size_test(sums_by_size(problem.clusters, problem.missing, problem.centred_indicators))


def _of_calendar(problem: Problem, columns: Ints, share: float) -> SecondTest:
    def run() -> list[Dependence]:
        table, level, is_tested = problem.table, share * SIGNIFICANT, columns[:, None] >= 0
        if hourly := problem.hourly:
            sums = np.where(is_tested, hourly.sums[columns], 0)
            return calendar_test(hourly._replace(sums=sums), level)
        if table is None or (clock := table.timeline.clock) is None:
            return []
        missing = sums_by_hour(clock, np.array([table.missing(j) for j in columns]) & is_tested)
        adjusted = sums_by_hour(clock, problem.centred_indicators) if problem.is_adjusted else None
        return calendar_test(missing, level, adjusted=adjusted, clock_kind=clock.dtype.kind)

    return SecondTest(share, run)


def _of_starts(problem: Problem, columns: Ints) -> SecondTest:
    def run() -> list[Dependence]:
        steps, variables = problem.steps, problem.method.sample.variables
        if problem.table is not None and problem.features is not None:
            steps = Steps.of_table(problem.features.table)
        if steps is None:
            return []
        level = _STARTS_SHARE * SIGNIFICANT
        return starts_test(steps, variables, columns, problem.adjustment, level)

    return SecondTest(_STARTS_SHARE, run)


# Under ``given=``, a small p-value is computed again from more finely adjusted features.
#
# The same route is taken, and the larger p-value is kept. `_given/confirmation.py` says why.


def _confirmed(problem: Problem, first: Inference) -> Inference:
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
