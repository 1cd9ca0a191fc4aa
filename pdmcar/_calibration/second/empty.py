"""The calendar's test of a series in which only whole rows are missing."""

from __future__ import annotations

from pdmcar._calibration.calibration import Calibration
from pdmcar._calibration.routes.route import PValue
from pdmcar._calibration.second.calendar import by_calendar, hourly_tally

_LEVEL = 0.05


def of_empty_rows(test: Calibration) -> PValue:
    """1 unless they follow the calendar. No other test is made, so this one has the whole level."""
    sample, hourly = test.method.whole, test.hourly
    if test.requested != "auto" or test.is_adjusted or sample.n == sample.moments.n_rows:
        return PValue(1.0)
    if test.table is not None and (clock := test.table.timeline.clock) is not None:
        hourly = hourly_tally(clock, test.table.holes())
    if hourly is None:
        return PValue(1.0)
    # A column that has any value is missing just where the row is empty.
    found = by_calendar(hourly._replace(sums=hourly.sums[sample.filled_columns[:1]]), None, _LEVEL)
    if not found:
        return PValue(1.0)
    tested = f"the test against the {found[0].variable}"
    return PValue(found[0].pvalue, basis="tails in closed form", tested=tested, structural=found)
