"""The route's p-value and a second test's, made into one."""

from __future__ import annotations

import numpy as np

from pdmcar._calibration.calibration import Calibration
from pdmcar._calibration.routes.route import PValue
from pdmcar._calibration.search.evidence import SECOND_TEST_FACTOR
from pdmcar._calibration.second.calendar import by_calendar, hourly_tally
from pdmcar._calibration.second.sizes import by_size, size_tally
from pdmcar._calibration.second.structural import Structural
from pdmcar._types import Bools

# A second test is told, and heeded, only if it is significant with its tenth of the level.
LEVEL = 0.05 / SECOND_TEST_FACTOR


def with_second_tests(test: Calibration, pvalue: PValue) -> PValue:
    """Under "auto": the clusters' sizes if there are clusters, or else the calendar of a series."""
    if test.requested != "auto" or not test.method.resamples:
        return pvalue
    found = [
        one._replace(pvalue=one.pvalue * SECOND_TEST_FACTOR)
        for one in (_sizes(test) if test.is_clustered else _calendar(test))
        if one.pvalue < LEVEL
    ]
    pvalue = pvalue._replace(structural=found)
    best = min(found, key=lambda one: one.pvalue, default=None)
    if best is None or best.pvalue >= pvalue.value:
        return pvalue
    return pvalue._replace(
        value=best.pvalue,
        tested=f"the test against the {best.variable}",
        basis=f"tails in closed form, times {SECOND_TEST_FACTOR} as a second test",
        least=0.0,
        is_bound=False,
    )


def _sizes(test: Calibration) -> list[Structural]:
    if test.summed:
        return by_size(test.summed.by_size)
    assert test.clusters is not None
    if not np.ptp(np.bincount(test.clusters)):
        return []
    return by_size(size_tally(test.clusters, _holes(test), test.centred_indicators))


def _calendar(test: Calibration) -> list[Structural]:
    if test.table is None:
        hourly = test.hourly
        if hourly is None:
            return []
        sample = test.method.sample
        sums = hourly.sums[sample.indicators] * sample.tested[:, None]
        return by_calendar(hourly._replace(sums=sums), None, LEVEL)
    if (clock := test.table.timeline.clock) is None:
        return []
    adjusted = hourly_tally(clock, test.centred_indicators) if test.is_adjusted else None
    return by_calendar(hourly_tally(clock, _holes(test)), adjusted, LEVEL)


def _holes(test: Calibration) -> Bools:
    assert test.table is not None
    sample = test.method.sample
    holes: Bools = np.array([test.table.missing(j) for j in sample.indicators])
    holes[~sample.tested] = False
    return holes
