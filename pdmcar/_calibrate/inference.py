"""The inference: a route's p-value, confirmed under `given`, and joined with the second tests.

Nothing in this folder sees a column's label or writes a sentence.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace
from functools import partial

import numpy as np

from pdmcar._calibrate.calendar import calendar_test, sums_by_hour
from pdmcar._calibrate.clusters import size_test, sums_by_size
from pdmcar._calibrate.confirming import confirmed
from pdmcar._calibrate.evidence import FAR_OUT, SEARCH_SHARE
from pdmcar._calibrate.outcome import Inference
from pdmcar._calibrate.problem import Problem
from pdmcar._calibrate.routes import by_route
from pdmcar._calibrate.second import SIGNIFICANT, Dependence, SecondTest
from pdmcar._calibrate.starts import Steps, starts_test
from pdmcar._types import Ints

# The second tests' shares of the level. They are conservative, so each adds about half of its share
# to the size. The starts get more, as they are the only test of what came before a gap.
_CALENDAR_SHARE, _SIZES_SHARE, _STARTS_SHARE = 0.1, 0.1, 0.2


def infer(problem: Problem, further: Sequence[SecondTest] = ()) -> Inference:
    """The p-value of a test. Under "auto", the `further` second tests join the design's own."""
    if not problem.method.whole.tested.any():
        return _joined(Inference(1.0), _tests_of_empty_rows(problem))
    inference, tests = confirmed(problem, by_route(problem)), []
    if problem.requested == "auto" and problem.method.resamples:
        tests = [*_second_tests(problem, inference), *further]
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
