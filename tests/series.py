"""Series with seasons and trends, and the outages that follow them or fall at random."""

from functools import cache

import numpy as np
import pandas as pd
from scipy.signal import lfilter

from tests import frames
from tests.tables import load


def _noise(rng, n, phi, d=4):
    return lfilter([np.sqrt(1 - phi**2)], [1, -phi], rng.normal(size=(n, d)), axis=0)


def _frame(x, freq):
    index = pd.date_range("1990", periods=len(x), freq=freq, name="when")
    return pd.DataFrame(x, index, [f"x{j}" for j in range(x.shape[1])])


def seasonal(rng, n=365, period=365.25, freq="D", phi=0.7, amplitude=3.3):
    x = _noise(rng, n, phi)
    x[:, 0] += amplitude * np.sin(2 * np.pi * (np.arange(n) / period + rng.random()))
    return _frame(x, freq)


def trending(rng, n=800):
    x = _noise(rng, n, 0.6)
    x[:, :2] += np.linspace(0, 10, n)[:, None]
    return _frame(x, "D")


def random_walk(rng, n=1000):
    return _frame(rng.normal(size=(n, 4)).cumsum(axis=0), "D")


@cache
def _real(name, columns, where=None):
    frame = load(name)
    return (frame.query(where) if where else frame)[list(columns)].dropna().to_numpy(float)


def real(name, columns, freq, where, rng):
    """The first column, which will be the cause, is any of them."""
    x = _real(name, columns, where)
    return _frame(x[:, rng.permutation(x.shape[1])], freq)


def out_at_extremes(frame, rng, chance=1.0):
    """A new column y is missing where x0 is in its top or bottom 15% to 30%."""
    x = frame["x0"].to_numpy() * rng.choice([-1, 1])
    out = (x > np.quantile(x, rng.uniform(0.7, 0.85))) & (rng.random(len(x)) < chance)
    return frame.assign(y=np.where(out, np.nan, _noise(rng, len(x), 0.7, 1)[:, 0]))


def out_at_random(frame, rng, length, *, together=False):
    """Two columns fail in runs, in most of them `together` if so asked."""
    frame, n = frame.copy(), len(frame)
    shared = frames.outages(n + 500, rng, length=length)[:n]
    for column in rng.permutation(frame.columns)[:2]:
        if together:
            out = np.roll(shared, rng.integers(3)) | (rng.random(n) < 0.01)
        else:
            out = frames.outages(n + 500, rng, length=length)[:n]
        frame[column] = frame[column].mask(out)
    return frame


# Each has its frequency, its length and the times at which it holds.
CALENDAR = {
    "nights": ("h", 24 * 30, lambda t: (t.hour >= 22) | (t.hour < 6)),
    "one hour of the day": ("10min", 144 * 14, lambda t: t.hour == 3),
    "weekends": ("D", 120, lambda t: t.day_of_week >= 5),
    "Fridays": ("B", 200, lambda t: t.day_of_week == 4),
    "the first of the month": ("D", 730, lambda t: t.day == 1),
    "Augusts": ("MS", 240, lambda t: t.month == 8),
}


def out_by_calendar(rule, rng, chance=1.0):
    """y is missing at the rule's times, which no other column follows."""
    freq, n, holds = CALENDAR[rule]
    frame = _frame(_noise(rng, n, 0.7), freq)
    out = holds(frame.index) & (rng.random(n) < chance) | (rng.random(n) < 0.01)
    return frame.rename(columns={"x3": "y"}).assign(y=lambda f: f["y"].mask(out))


def busy_by_day(rng, n=3000):
    """Events at irregular times, ten times as many by day, whose gaps are random."""
    hours = 24 * rng.integers(60, size=n) + np.where(
        rng.random(n) < 0.9, rng.uniform(9, 17, n), rng.uniform(0, 24, n)
    )
    frame = _frame(_noise(rng, n, 0.0), "h")
    frame.index = frame.index[0] + pd.to_timedelta(np.sort(hours), unit="h")
    return frame.mask(rng.random(frame.shape) < [0, 0, 0.005, 0.2])


def with_gaps(frame, starts, rng, length=1):
    """A new column y, in which a gap of about `length` steps begins at each of the `starts`."""
    y = _noise(rng, len(frame), 0.7, 1)[:, 0]
    for t in np.flatnonzero(starts):
        y[t : t + rng.geometric(1 / length)] = np.nan
    return frame.assign(y=y)


def _mostly_at(steps, rng):
    return rng.random(len(steps)) < np.where(steps, 0.8, 0.02)


def out_after_highs(frame, rng):
    """y is mostly missing on the step after x0 is in its top tenth."""
    return with_gaps(frame, _mostly_at(frame["x0"].shift().rank(pct=True) > 0.9, rng), rng)


def out_at_falls(frame, rng):
    """y is mostly missing at the steepest tenth of x0's falls."""
    return with_gaps(frame, _mostly_at(frame["x0"].diff().rank(pct=True) < 0.1, rng), rng)


def rainfall(rng, n=730):
    """x0 is 0 on most days, and skewed on the others."""
    x = _noise(rng, n, 0.3)
    x[:, 0] = np.maximum(x[:, 0], 0) ** 2
    return _frame(x, "D")


def out_at_spikes_on_a_trend(rng, n=1000):
    x = _noise(rng, n, 0.0)
    spikes = x[:, 0] > 1.3
    x[:, 0] += np.linspace(0, 60, n)
    return with_gaps(_frame(x, "D"), spikes, rng)


def trips_after_its_own_high(rng, n=800):
    """A reading of x0 above 1.5 is followed by a gap of about three steps in it."""
    x = _noise(rng, n, 0.5)
    for t in range(1, n):
        if x[t - 1, 0] > 1.5:
            x[t : t + rng.geometric(1 / 3), 0] = np.nan
    return _frame(x, "h")


def few_outages_at_highs(rng, n=1000):
    """Three columns have ten outages each, whose log hazard is 2.5 x0."""
    x = _noise(rng, n, 0.9)
    hazard = np.exp(2.5 * x[:, 0])
    for column in x.T[1:]:
        for t in rng.choice(n, 10, p=hazard / hazard.sum()):
            column[t : t + rng.geometric(1 / 15)] = np.nan
    return _frame(x, "h")


def flaky(frame, rng):
    """Two columns lose 40% of their values within long spells, which fall at random."""
    frame, n = frame.copy(), len(frame)
    for column in frame.columns[:2]:
        spells = frames.outages(n + 500, rng, rate=0.2, length=60)[:n]
        frame[column] = frame[column].mask(
            (spells & (rng.random(n) < 0.4)) | (rng.random(n) < 0.01)
        )
    return frame


# Each gives times within 3,000 hours.
BURSTS = {
    "log-normal waits": lambda rng: 2999 * (t := rng.lognormal(0, 2, 500).cumsum()) / t[-1],
    "storms": lambda rng: rng.uniform(0, 2900, (30, 1)) + rng.uniform(0, 12, (30, 18)),
    "office hours": lambda rng: 24 * np.arange(100)[:, None] + np.arange(9, 17),
}


def in_bursts(kind, rng):
    """Values and outages that run by the clock, read at uneven times t. The outages are random."""
    hours = np.sort(BURSTS[kind](rng), axis=None)
    x = _noise(rng, 3000, 0.98, 2)
    x[frames.outages(3500, rng, rate=0.15, length=25)[:3000], 1] = np.nan
    return pd.DataFrame(x[hours.astype(int)], columns=["x", "y"]).assign(t=hours)
