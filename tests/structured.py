"""Tables whose rows belong together, or whose missingness follows given columns or a shape."""

import numpy as np
import pandas as pd
import xarray as xr
from scipy import ndimage
from scipy.special import expit, logit

from tests import planted
from tests.tables import load

# Each table's cluster, and its time if it is a panel.
CLUSTERED = {
    "mlmRev/Exam": ("school", None),
    "mlmRev/egsingle": ("childid", "year"),
    "mlmRev/bdf": ("schoolNR", None),
    "mlmRev/Contraception": ("district", None),
    "nlme/MathAchieve": ("School", None),
    "nlme/Orthodont": ("Subject", "age"),
    "wooldridge/wagepan": ("nr", "year"),
    "lme4/sleepstudy": ("Subject", "Days"),
    "datasets/ChickWeight": ("Chick", "Time"),
    "plm/Produc": ("state", "year"),
    "MASS/epil": ("subject", "period"),
    "geepack/dietox": ("Pig", "Time"),
}
SERIES = ("datasets/EuStockMarkets", "datasets/Seatbelts", "AER/USMacroG", "ggplot2/economics")
SHAPES = {
    "toss": lambda a, b, rng: rng.random(len(a)) < 0.5,
    "a > 0": lambda a, b, rng: a > 0,
    "both extremes": lambda a, b, rng: abs(a) > 1,
    "band and extremes": lambda a, b, rng: (abs(a) < 0.3) | (abs(a) > 1.7),
    "a b > 0": lambda a, b, rng: a * b > 0,
}


def clustered_table(name):
    """The table's complete rows, with at most twelve columns beside the cluster and the time."""
    frame, keys = load(name).dropna(), [key for key in CLUSTERED[name] if key]
    rest = planted.without_many_levels(frame.drop(columns=keys)).iloc[:, :12]
    return frame[keys].join(rest).reset_index(drop=True)


def by_cluster(frame, cluster, rng, cause=0.0, incomplete=2, spare=()):
    """A new column y and some of the table's own go missing at each cluster's own rate."""
    codes = pd.factorize(frame[cluster])[0]
    columns = [c for c in frame if c != cluster and c not in spare]
    steering = [c for c in planted.usable(frame) if c in columns]
    u = steering[rng.integers(len(steering))]
    others = [c for c in columns if c != u]

    def holes(shift=0.0, *, whole=False):
        a = rng.normal(size=codes.max() + 1)[codes]
        return a > 1 if whole else rng.random(len(a)) < expit(-1.8 + 1.3 * a + shift)

    missing = holes(cause * planted.steering(frame[u]), whole=not cause and rng.random() < 0.3)
    frame = frame.assign(y=np.where(missing, np.nan, rng.normal(size=len(frame))))
    for k in rng.permutation(len(others))[:incomplete]:
        frame[others[k]] = frame[others[k]].mask(holes(whole=rng.random() < 0.3))
    return frame


def dropout(rng, slope=0.0, people=150, visits=6):
    """People who leave for good, with log odds that follow their previous score."""
    noise = rng.normal(size=(people, visits))
    score = 0.7 * rng.normal(size=(people, 1)) + 0.7 * noise
    leaves = rng.random(score.shape) < expit(-2.2 + slope * np.roll(score, 1, axis=1))
    leaves[:, 0] = False
    score = np.where(leaves.cumsum(axis=1) > 0, np.nan, score + 0.3 * np.arange(visits))
    return pd.DataFrame(
        {
            "id": np.repeat(np.arange(people), visits),
            "visit": np.tile(np.arange(visits), people),
            "arm": np.repeat(rng.choice(["drug", "placebo"], people), visits),
            "age": np.repeat(rng.normal(50, 10, people), visits),
            "score": score.ravel(),
        }
    )


def with_outages(frame, rng, length=10):
    """A series with its time in the column "when", and two columns that fail in runs."""
    frame = frame.select_dtypes("number").dropna().reset_index(drop=True)
    frame = frame.drop(columns="time", errors="ignore")
    for k in rng.permutation(frame.shape[1])[:2]:
        runs = np.repeat(rng.random(len(frame) // length + 2) < 0.15, length)
        column = frame.columns[k]
        frame[column] = frame[column].mask(runs[rng.integers(length) :][: len(frame)])
    return frame.assign(when=pd.date_range("2000", periods=len(frame)))


def cloudy_map(rng, smoothing, cause=0.0, size=64):
    def field():
        values = ndimage.gaussian_filter(rng.normal(size=(size, size)), smoothing)
        return (values - values.mean()) / values.std()

    height, green, wet = field(), field(), field()
    layers = {
        "height": height,
        "green": np.where(field() + cause * height > 0.9, np.nan, green),
        "wet": np.where(field() > 1.2, np.nan, wet),
    }
    return xr.Dataset({name: (("y", "x"), values) for name, values in layers.items()})


def by_given(frame, rng, k, cause=0.0, n=600):
    """A null table with two new columns that go missing by k given ones; and those columns."""
    frame = planted.null(frame, rng, n)
    columns = planted.usable(frame)
    if len(columns) < k:
        return None, []
    given = [columns[j] for j in rng.permutation(len(columns))[:k]]
    frame = frame.dropna(subset=given)
    s = [planted.steering(frame[c]) for c in given]
    further, y1, y2 = rng.normal(size=(3, len(frame)))
    first = expit(-1.6 + sum(s) / np.sqrt(k) + cause * further)
    second = expit(-2.2 + 0.8 * s[0] ** 2 + (0.5 * s[1] * s[2] if k == 3 else 0))
    y1[rng.random(len(frame)) < first] = y2[rng.random(len(frame)) < second] = np.nan
    return frame.assign(further=further, y1=y1, y2=y2), given


def correlated(rng, n, d, correlation):
    shared = np.sqrt(correlation) * rng.normal(size=(n, 1))
    return shared + np.sqrt(1 - correlation) * rng.normal(size=(n, d))


def by_shape(rng, shape, *, skewed=False):
    """Column c is missing at 35% where the condition holds and 12% elsewhere; the rest at 5%."""
    x = correlated(rng, 500, 6, 0.3)
    missing = rng.random(x.shape) < 0.05
    missing[:, 2] = rng.random(500) < np.where(SHAPES[shape](x[:, 0], x[:, 1], rng), 0.35, 0.12)
    return pd.DataFrame(np.exp(1.5 * x) if skewed else x, columns=list("abcdef")).mask(missing)


def yuan(rng, n=500):
    """Yuan's example, in which no mean or covariance differs between the patterns."""
    a, b = correlated(rng, n, 2, 0.5).T
    return pd.DataFrame({"a": a, "b": np.where((abs(a) < 0.314) | (abs(a) > 1.932), np.nan, b)})


def wide(rng, n=120, d=300, *, cause=True):
    x = rng.normal(size=(n, d))
    missing = rng.random(x.shape) < 0.1
    if cause:
        missing[:, 1] = x[:, 0] > 0.3
    return pd.DataFrame(x).mask(missing)


def one_strong_pair(rng, n=5000, d=40, z=6.5):
    x = rng.normal(size=(n, d))
    missing = rng.random(x.shape) < 0.1
    missing[:, 1] = rng.random(n) < 0.1 + z * 0.3 / np.sqrt(0.9 * n) * x[:, 0]
    return pd.DataFrame(x).mask(missing)


def among_proxies(rng, n=600):
    """x0 is the cause, and x1 to x5 are correlated with it at 0.8."""
    x = correlated(rng, n, 7, 0.8)
    missing = rng.random(x.shape) < 0.05
    missing[:, 6] = rng.random(n) < expit(-1.3 + 1.2 * x[:, 0])
    return pd.DataFrame(x, columns=[*(f"x{j}" for j in range(6)), "y"]).mask(missing)


def laboratory(rng, patients=1000, hours=40, d=30, cause=0.5):
    """Hourly log-normal values, 10% to 95% missing, more so where the first one is low."""
    own = rng.normal(size=(patients, 1, d + 1))
    x = (0.7 * own + 0.7 * rng.normal(size=(patients, hours, d + 1))).reshape(-1, d + 1)
    odds = logit(np.linspace(0.1, 0.95, d)) + 0.5 * x[:, d:] - cause * x[:, :1] * (np.arange(d) > 0)
    values = np.where(rng.random(odds.shape) < expit(odds), np.nan, np.exp(x[:, :d]))
    patient, hour = np.divmod(np.arange(len(x)), hours)
    return pd.DataFrame(values).add_prefix("lab").assign(patient=patient, hour=hour)
