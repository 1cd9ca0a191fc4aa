"""The cases on which the rule for undeclared structure was designed."""

from functools import partial

import numpy as np
import pandas as pd
from scipy import signal
from scipy.special import expit

from tests import planted, structured
from tests.benchmarks.common import Case, half_of_real_tables
from tests.tables import load

# Each table's cluster.
OTHER_CLUSTERED = {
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
OTHER_SERIES = ("AER/USMacroSW", "AER/FrozenJuice", "Ecdat/Garch", "Ecdat/Irates", "ISLR/Weekly")


def nameless(frame):
    return frame.rename(columns={c: f"c{j}" for j, c in enumerate(frame) if c != "y"})


def clustered(frame, cluster, shuffled, rng):
    frame = structured.by_cluster(frame, cluster, rng)
    return nameless(
        frame.sample(frac=1, random_state=rng, ignore_index=True) if shuffled else frame
    )


def clusters():
    tables = {
        "clusters": {name: keys[0] for name, keys in structured.CLUSTERED.items()},
        "other clusters": OTHER_CLUSTERED,
    }
    for measure, named in tables.items():
        for name, cluster in named.items():
            frame = load(name).dropna().reset_index(drop=True)
            rest = planted.without_many_levels(frame.drop(columns=cluster)).iloc[:, :12]
            for shuffled in (False, True):
                make = partial(clustered, frame[[cluster]].join(rest), cluster, shuffled)
                yield Case(f"MCAR: {measure}{', shuffled' * shuffled}", name, make, 20)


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


def _laid_out(layout, n, count, longest, rng):
    if layout in ("stacked", "interleaved"):
        sensors = [weather(rng, n // 4, count // 4 + 1, longest // 2) for _ in range(4)]
        frame = pd.concat(s.assign(sensor=name) for s, name in zip(sensors, "abcd", strict=True))
        frame = frame.assign(month=frame["when"].dt.month_name(), hour=frame["when"].dt.hour)
        frame = frame.sort_values("when", kind="stable") if layout == "interleaved" else frame
    else:
        frame = weather(rng, n, count, longest)
    if layout == "split time":
        when = frame.pop("when").dt
        frame = frame.assign(year=when.year, month=when.month, day=when.day, hour=when.hour)
    frame = frame.drop(columns="when") if layout == "no time" else frame
    frame = frame.sample(frac=1, random_state=rng) if layout == "shuffled" else frame
    return nameless(frame.reset_index(drop=True))


def real_series(frame, rng):
    return nameless(structured.with_outages(frame, rng, rng.choice([3, 10, 30])))


def series():
    for layout in ("dated", "no time", "shuffled", "split time", "stacked", "interleaved"):
        for n, count, longest in (
            (600, 8, 40),
            (12_000, 3, 1500),
            (12_000, 150, 12),
            (60_000, 40, 700),
        ):
            make = partial(_laid_out, layout, n, count, longest)
            yield Case(f"MCAR: series, {layout}", f"{n} rows, {count} outages", make, 20)
    for name in (*structured.SERIES, *OTHER_SERIES):
        yield Case("MCAR: real series", name, partial(real_series, load(name)), 20)


CAUSES = {
    "smooth": lambda r: expit(-3 + 3 * r),
    "step": lambda r: np.where(r < 0.3, 0.35, 0.05),
    "two steps": lambda r: 0.03 + 0.15 * (r > 0.4) + 0.4 * (r > 0.85),
    "cut-off": lambda r: r > 0.8,
}


def _sorted(shape, kind, n, rng):
    x = {
        "number": np.exp(rng.normal(size=n)),
        "age": rng.integers(18, 80, n),
        "label": rng.choice(list("abcdef"), n),
    }[kind]
    frame = pd.DataFrame({"x": x, "z": rng.normal(size=n), "y": rng.normal(size=n)})
    ranks = frame["x"].rank(pct=True)
    frame["y"] = frame["y"].mask(rng.random(n) < CAUSES[shape](ranks))
    frame = frame.assign(proxy=ranks + 0.3 * rng.normal(size=n)).sort_values("x", ignore_index=True)
    return nameless(frame.assign(id=np.arange(n)))


def _planted(frame, is_sorted, rng):
    """Rows drawn from a real table are independent, whatever its own were."""
    frame = planted.null(frame, rng)
    if not (columns := planted.usable(frame)):
        return None
    cause = columns[rng.integers(len(columns))]
    missing = rng.random(len(frame)) < expit(-1.3 + 0.9 * planted.steering(frame[cause]))
    frame["y"] = np.where(missing, np.nan, rng.normal(size=len(frame)))
    return nameless(frame.sort_values(cause, ignore_index=True) if is_sorted else frame)


def _hot_hours(share, rng):
    frame = weather(rng, 5000, 10, 50)
    is_hot = frame["temp"] > frame["temp"].quantile(0.8)
    return nameless(frame.assign(y=frame["y"].mask(is_hot & (rng.random(5000) < share))))


def causes():
    for shape in CAUSES:
        for kind in ("number", "age", "label"):
            for n in (500, 50_000):
                make = partial(_sorted, shape, kind, n)
                yield Case("cause: sorted by it", f"{shape}, {kind}, {n} rows", make, 30)
    for name, frame in half_of_real_tables(held_out=True).items():
        yield Case("cause: real rows, sorted by it", name, partial(_planted, frame, True), 20)
        yield Case("cause: real rows, unsorted", name, partial(_planted, frame, False), 10)
    for share in (1.0, 0.5):
        yield Case(
            "cause: in a series", f"{share:.0%} of hot hours", partial(_hot_hours, share), 50
        )
