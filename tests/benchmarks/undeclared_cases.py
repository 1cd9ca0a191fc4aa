"""Tables with structure that a bare test is not told of, and true causes that must stay reliable.

Each case makes a frame and the options of its test. Its columns are renamed c0, c1 and so on.
"""

from functools import cache, partial

import numpy as np
import pandas as pd
from scipy import signal, stats
from scipy.special import expit

from tests import planted, structured
from tests.benchmarks.common import Case
from tests.tables import load

# Each table's cluster. The rule was designed on these, and on those of `structured.CLUSTERED`.
DESIGN = {
    "nlme/Oxboys": "Subject",
    "nlme/BodyWeight": "Rat",
    "nlme/Dialyzer": "Subject",
    "nlme/RatPupWeight": "Litter",
    "MASS/Sitka": "tree",
    "lme4/grouseticks": "BROOD",
    "mlmRev/Hsb82": "school",
    "plm/Grunfeld": "firm",
    "plm/Gasoline": "country",
    "plm/EmplUK": "firm",
    "AER/Fatalities": "state",
    "geepack/respiratory": "id",
    "datasets/Theoph": "Subject",
    "nlme/Soybean": "Plot",
    "nlme/Spruce": "Tree",
    "nlme/Ovary": "Mare",
    "mlmRev/Gcsemv": "school",
    "mlmRev/guImmun": "comm",
    "mlmRev/Mmmec": "region",
    "mlmRev/ScotsSec": "primary",
    "plm/Cigar": "state",
    "plm/Crime": "county",
    "AER/Guns": "state",
    "geepack/ohio": "id",
    "MASS/bacteria": "ID",
    "MASS/nlschools": "class",
    "wooldridge/airfare": "id",
}
# It was not designed on these, nor on the series.
HELD_OUT = {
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


def nameless(frame):
    return frame.rename(columns={c: f"c{j}" for j, c in enumerate(frame) if c != "y"})


def hidden(rng, log_odds):
    """Noise that is missing with these log odds."""
    is_missing = rng.random(len(log_odds)) < expit(np.asarray(log_odds))
    return np.where(is_missing, np.nan, rng.normal(size=len(log_odds)))


@cache
def complete(name, first=(), most=8):
    frame = load(name).dropna().reset_index(drop=True)
    rest = planted.without_many_levels(frame.drop(columns=list(first)))
    return frame[list(first)].join(rest.iloc[:, :most])


# Real clusters


def _clustered(name, cluster, rng, *, most, shuffled):
    """A tested label is a cause, so those that could stand for the clusters are excluded."""
    frame = complete(name, (cluster,), most)
    labels = frame.select_dtypes(exclude="number")
    is_constant = labels.groupby(pd.factorize(frame[cluster])[0]).nunique().max() == 1
    excluded = [
        f"c{frame.columns.get_loc(c)}"
        for c in labels
        if is_constant[c] and labels[c].nunique() >= 10
    ]
    frame = structured.by_cluster(frame, cluster, rng)
    if shuffled:
        frame = frame.sample(frac=1, random_state=rng, ignore_index=True)
    return nameless(frame), {"exclude": excluded}


def real_clusters():
    design = {name: keys[0] for name, keys in structured.CLUSTERED.items()} | DESIGN
    for tables, named, most, runs in (("held-out", HELD_OUT, 8, 20), ("design", design, 12, 6)):
        for shuffled in (False, True):
            measure = f"{len(named)} {tables} clustered tables" + (", shuffled" if shuffled else "")
            for name, cluster in named.items():
                make = partial(_clustered, name, cluster, most=most, shuffled=shuffled)
                yield Case(measure, name, make, runs)


# Generated clusters. With a `cause`, the missingness also follows the column z.


def excluded_sites(rng, cause=0.0):
    site = np.repeat(np.arange(24), rng.integers(10, 30, 24))
    frame = pd.DataFrame({"site": [f"site {k}" for k in site], "z": rng.normal(size=len(site))})
    frame["urban"], frame["beds"] = rng.integers(2, size=24)[site], rng.gamma(3, size=24)[site]
    frame["x"] = 0.6 * rng.normal(size=24)[site] + rng.normal(size=len(site))
    y = hidden(rng, 0.8 * rng.normal(size=24)[site] - 1.3 + cause * frame["z"])
    return frame.assign(y=y), {"exclude": "site"}


def crossed_raters(rng, cause=0.0):
    """Each of 200 essays is marked by 8 of 20 raters."""
    essay = np.repeat(np.arange(200), 8)
    rater = rng.random((200, 20)).argsort(axis=1)[:, :8].ravel()
    x, log_odds = rng.normal(size=(2, 200))[:, essay] + rng.normal(size=(2, 20))[:, rater]
    frame = pd.DataFrame({"essay": essay, "rater": rater, "z": rng.normal(size=len(x))})
    frame["x"] = x + rng.normal(size=len(x))
    y = hidden(rng, 0.7 * log_odds - 1.5 + cause * frame["z"])
    return frame.assign(y=y), {"cluster": "essay", "exclude": "rater"}


def copied_records(rng, cause=0.0):
    """A join has copied most records, and each copy has a row number of its own."""
    frame = pd.DataFrame({"z": rng.normal(size=400), "age": rng.integers(18, 90, 400)})
    frame["sex"], frame["x"] = rng.choice(["f", "m"], 400), hidden(rng, np.full(400, -2.0))
    frame["y"] = hidden(rng, cause * frame["z"] - 1.3)
    rows = rng.permutation(np.repeat(np.arange(400), rng.geometric(0.4, 400)))
    return frame.iloc[rows].reset_index(drop=True).assign(row=np.arange(len(rows))), {}


def tall_households(rng, cause=0.0):
    """60,000 people in households of four."""
    home = np.repeat(np.arange(15_000), 4)
    income, log_odds = rng.normal(size=(2, 15_000))[:, home]
    frame = pd.DataFrame({"home": home, "income": income, "z": rng.normal(size=len(home))})
    return frame.assign(y=hidden(rng, 3 * log_odds - 2 + cause / 5 * frame["z"])), {}


def generated_clusters(cause=0.0):
    share = 0.4 if cause else 1
    for measure, make, runs in (
        ("24 sites in a column that is excluded", excluded_sites, 400),
        ("Raters that cross the declared essays", crossed_raters, 300),
        ("Records that stand several times", copied_records, 300),
        ("60,000 people in households", tall_households, 150),
    ):
        yield Case(measure, "", partial(make, cause=cause), round(share * runs))


# Series


def outages(rng, n, count, longest):
    """Runs at random places, with lengths from 1 to `longest` that are uniform in their logs."""
    out = np.zeros(n, dtype=bool)
    lengths = np.exp(rng.uniform(0, np.log(longest), count)).astype(int)
    for start, length in zip(rng.integers(0, n, count), lengths, strict=True):
        out[start : start + length] = True
    return out


def weather(rng, n, count, longest):
    """Hourly values with a season, a daily cycle, a drift and weather. y fails at random."""
    hours = np.arange(n)
    noise = signal.lfilter([0.3], [1, -0.95], rng.normal(size=(3, n)))
    cycles = 8 * np.sin(hours * 2 * np.pi / 8766) + 3 * np.sin(hours * 2 * np.pi / 24)
    return pd.DataFrame(
        {
            "when": pd.date_range("2015", periods=n, freq="h"),
            "temp": cycles + 2 * noise[0],
            "wind": np.exp(noise[1]),
            "drift": rng.normal(size=n).cumsum(),
            "y": np.where(outages(rng, n, count, longest), np.nan, noise[2]),
        }
    )


def failing(frame, rng):
    """With a column y that is out an eighth of the time, in geometric runs of 3 to n / 30 rows."""
    n = len(frame)
    length = np.exp(rng.uniform(np.log(3), np.log(max(n / 30, 4))))
    runs = rng.geometric(1 / np.array([7 * length, length]), size=(n // 3, 2)).ravel()
    changes = np.cumsum(runs) - rng.integers(runs[:20].sum())
    is_out = np.searchsorted(changes, np.arange(n), side="right") % 2 == 1
    return nameless(frame.assign(y=np.where(is_out, np.nan, rng.normal(size=n)))), {}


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


def _real_series(name, rng):
    frame = load(name)[STACKED[name].split()].dropna() if name in STACKED else complete(name)
    return failing(frame.reset_index(drop=True), rng)


def series():
    for name in SERIES:
        yield Case(f"{len(SERIES)} real series", name, partial(_real_series, name), 25)
    for name in STACKED:
        yield Case("3 real tables of stacked series", name, partial(_real_series, name), 30)
    for layout in ("dated", "no time", "split time", "stacked", "stacked, split time"):
        yield Case("Generated series in five layouts", layout, partial(_generated, layout), 50)


# True causes


def _sorted(name, shape, rng):
    """Rows drawn from a real table are independent, whatever its own were."""
    frame = complete(name)
    frame = frame.sample(min(len(frame), 1000), replace=True, random_state=rng)
    numbers = [c for c in frame.select_dtypes("number") if frame[c].nunique() >= 10]
    if not numbers:
        return None
    cause = numbers[rng.integers(len(numbers))]
    frame = frame.sort_values(cause, kind="stable", ignore_index=True)
    missing = rng.random(len(frame)) < CAUSES[shape](frame[cause].rank(pct=True))
    return nameless(frame.assign(y=np.where(missing, np.nan, rng.normal(size=len(frame))))), {}


def by_job(rng, levels=None):
    """A tested label is the cause, and the rows are grouped by it."""
    levels = levels or rng.integers(5, 45)
    job = np.sort(rng.integers(levels, size=1500))
    frame = pd.DataFrame({"job": [f"job {k}" for k in job], "pay": rng.normal(size=levels)[job]})
    return frame.assign(y=hidden(rng, rng.permutation(np.linspace(-2.6, 0, levels))[job])), {}


def _hot_hours(rng):
    frame = weather(rng, 5000, 10, 50)
    is_lost = (frame["temp"] > frame["temp"].quantile(0.8)) & (rng.random(5000) < 0.3)
    return nameless(frame.assign(y=frame["y"].mask(is_lost))), {}


def causes():
    for shape in CAUSES:
        how = "is high at both ends" if shape == "both ends" else "rises or falls"
        for name in HELD_OUT:
            make = partial(_sorted, name, shape)
            yield Case(f"Sorted by a cause in which the rate {how}", f"{name}, {shape}", make, 6)
    yield Case("Grouped by a label of 5 to 44 levels that is the cause", "", by_job, 100)
    yield Case("A series that is out in some of its hot hours", "", _hot_hours, 50)
    yield from generated_clusters(cause=0.7)
