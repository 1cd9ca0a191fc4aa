"""Tables, outages and causes on which the rule for undeclared structure was not designed."""

from functools import partial

import numpy as np
import pandas as pd
from scipy import stats

from tests import planted
from tests.benchmarks.common import Case
from tests.benchmarks.undeclared_design import clustered, nameless
from tests.tables import load

# Each table's cluster.
CLUSTERED = {
    "mlmRev/guPrenat": "cluster",
    "mlmRev/Socatt": "district",
    "mlmRev/Early": "id",
    "nlme/Remifentanil": "ID",
    "lme4/Arabidopsis": "gen",
    "plm/Males": "nr",
    "plm/Hedonic": "townid",
    "plm/LaborSupply": "id",
    "AER/PSID7682": "id",
    "wooldridge/driving": "state",
    "geepack/koch": "id",
    "survival/cgd": "id",
    "survival/pbcseq": "id",
    "carData/Blackmore": "subject",
    "MASS/OME": "ID",
}
SERIES = (
    "wooldridge/nyse",
    "wooldridge/barium",
    "Ecdat/Macrodat",
    "Ecdat/Capm",
    "fpp2/elecdaily",
    "fpp2/uschange",
    "mosaicData/Births78",
)
# The column that tells the series apart, then the time, then measurements.
STACKED = {
    "mosaicData/Weather": "city date high_temp avg_dewpt avg_humidity",
    "ggplot2/txhousing": "city year month sales median",
    "nycflights13/weather": "origin year month day hour temp humid wind_speed",
}
# The chance of a missing value at each rank of its cause, from 0 to 1.
CAUSES = {
    "probit": lambda r: stats.norm.cdf(-0.9 + 0.6 * stats.norm.ppf(r.clip(0.001, 0.999))),
    "line": lambda r: 0.4 - 0.35 * r,
    "top tenth": lambda r: np.where(r > 0.9, 0.6, 0.08),
    "both ends": lambda r: 0.05 + 2 * (r - 0.5) ** 2,
    "stairs": lambda r: 0.04 + 0.13 * np.floor(3.999 * r),
}


def complete(name, first=()):
    frame = load(name).dropna().reset_index(drop=True)
    rest = planted.without_many_levels(frame.drop(columns=list(first)))
    return frame[list(first)].join(rest.iloc[:, :8])


def clusters():
    for name, cluster in CLUSTERED.items():
        frame = complete(name, [cluster])
        for shuffled in (False, True):
            make = partial(clustered, frame, cluster, shuffled)
            yield Case(f"MCAR: clusters{', shuffled' * shuffled}", name, make, 20)


def failing(frame, rng):
    """With a column y that is out an eighth of the time, in geometric runs of 3 to n / 30 rows."""
    n = len(frame)
    length = np.exp(rng.uniform(np.log(3), np.log(max(n / 30, 4))))
    runs = rng.geometric(1 / np.array([7 * length, length]), size=(n // 3, 2)).ravel()
    changes = np.cumsum(runs) - rng.integers(runs[:20].sum())
    is_out = np.searchsorted(changes, np.arange(n), side="right") % 2 == 1
    return nameless(frame.assign(y=np.where(is_out, np.nan, rng.normal(size=n))))


def _generated(layout, rng):
    """Ten years of days with a random walk, noise of long memory, and seasonal counts."""

    def site(days):
        n = len(days)
        spectrum = np.fft.rfft(rng.normal(size=n)) / np.sqrt(np.arange(1, n // 2 + 2))
        counts = rng.poisson(np.exp(2 + np.cos(days.day_of_year / 58.1) - 0.4 * (days.weekday > 4)))
        walk, memory = rng.standard_t(4, n).cumsum(), np.fft.irfft(spectrum, n)
        return pd.DataFrame({"day": days, "walk": walk, "memory": memory, "count": counts})

    days = pd.date_range("2004-03-09", periods=3650)
    if "stacked" in layout:
        frame = pd.concat([site(days[:730]).assign(site=k) for k in range(5)], ignore_index=True)
    else:
        frame = site(days)
    if "split time" in layout:
        day = frame.pop("day").dt
        frame = frame.assign(d=day.day, m=day.month, yr=day.year)
    return failing(frame.drop(columns="day") if layout == "no time" else frame, rng)


def series():
    for name in SERIES:
        yield Case("MCAR: real series", name, partial(failing, complete(name)), 25)
    for name, columns in STACKED.items():
        frame = load(name)[columns.split()].dropna().reset_index(drop=True)
        yield Case("MCAR: real, stacked", name, partial(failing, frame), 30)
    for layout in ("dated", "no time", "split time", "stacked", "stacked, split time"):
        yield Case(f"MCAR: generated, {layout}", "", partial(_generated, layout), 50)


def _sorted(frame, chance, rng):
    """Rows drawn from a real table are independent, whatever its own were."""
    frame = frame.sample(min(len(frame), 1000), replace=True, random_state=rng)
    numbers = [c for c in frame.select_dtypes("number") if frame[c].nunique() >= 10]
    if not numbers:
        return None
    cause = numbers[rng.integers(len(numbers))]
    frame = frame.sort_values(cause, kind="stable", ignore_index=True)
    missing = rng.random(len(frame)) < chance(frame[cause].rank(pct=True))
    return nameless(frame.assign(y=np.where(missing, np.nan, rng.normal(size=len(frame)))))


def causes():
    for name in CLUSTERED:
        frame = complete(name)
        for shape, chance in CAUSES.items():
            yield Case(f"sorted by a cause: {shape}", name, partial(_sorted, frame, chance), 6)
