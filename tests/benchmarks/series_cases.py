"""The cases of the calibration benchmark in which a season or a trend could hide a cause."""

from functools import partial

from tests import series
from tests.benchmarks.common import Case

_WEATHER = ("temp", "dewp", "humid", "wind_speed")
# The first of each pair served to design the quick changes, and the second is held out.
SERIES = (
    {
        "seasonal, 1 year": series.seasonal,
        "seasonal, 10 years": partial(series.seasonal, n=3650),
        "trending": series.trending,
        "random walk": series.random_walk,
        "hourly weather": partial(
            series.real, "nycflights13/weather", _WEATHER, "h", "origin == 'EWR'"
        ),
        "economy": partial(
            series.real, "ggplot2/economics", ("pce", "psavert", "uempmed", "unemploy"), "MS", None
        ),
    },
    {
        "seasonal, 3 years": partial(series.seasonal, n=1100, phi=0.9),
        "seasonal, by the hour": partial(series.seasonal, n=2000, period=24, freq="h"),
        "trending": partial(series.trending, n=400),
        "random walk": partial(series.random_walk, n=3000),
        "hourly weather": partial(
            series.real, "nycflights13/weather", _WEATHER, "h", "origin == 'LGA'"
        ),
        "stock markets": partial(
            series.real, "datasets/EuStockMarkets", ("DAX", "SMI", "CAC", "FTSE"), "D", None
        ),
    },
)


def _outages(make, outage, rng):
    return outage(make(rng), rng)


def cases(real):
    for name, make in SERIES[real.held_out].items():
        for measure, outage, replications in (
            ("out at extremes", series.out_at_extremes, 50),
            ("out at extremes, half the time", partial(series.out_at_extremes, chance=0.5), 50),
            ("short outages: MCAR", partial(series.out_at_random, length=3), 200),
            ("long outages: MCAR", partial(series.out_at_random, length=40), 200),
            ("shared outages: MCAR", partial(series.out_at_random, length=15, together=True), 200),
        ):
            yield Case(measure, name, partial(_outages, make, outage), replications)
    for rule in series.CALENDAR:
        yield Case("by the calendar", rule, partial(series.out_by_calendar, rule), 30)
        make = partial(series.out_by_calendar, rule, chance=0.5)
        yield Case("by the calendar, half the time", rule, make, 30)
    yield Case("irregular times: MCAR", "", series.busy_by_day, 500)
