"""Tables in which a column x follows the same rule of the given columns as y's missingness."""

import numpy as np
import pandas as pd
from scipy.signal import lfilter
from scipy.special import expit

# Each rule, and how many of the columns a, b and c it needs.
RULES = {
    "step": (1, lambda a, b, c: a > 0.4),
    "band": (1, lambda a, b, c: abs(a - 0.3) < 0.4),
    "rare step": (1, lambda a, b, c: a > 1.5),
    "corner": (2, lambda a, b, c: (a > 0) & (b > 0.3)),
    "product": (2, lambda a, b, c: np.tanh(a * b)),
    "sum": (2, lambda a, b, c: a + b > 0.5),
    "same sign": (2, lambda a, b, c: a * b > 0),
    "ring": (2, lambda a, b, c: a * a + b * b > 1.5),
    "sum of three": (3, lambda a, b, c: a + b - c > 0.5),
}
# These played no part in designing the adjustment.
FURTHER_RULES = {
    "stairs": (1, lambda a, b, c: np.floor(1.5 * a).clip(-2, 2) / 3),
    "stripes": (1, lambda a, b, c: np.sin(5 * a) > 0),
    "either": (2, lambda a, b, c: (a > 1) | (b < -0.7)),
    "ratio": (2, lambda a, b, c: np.exp(a) / (1 + np.exp(b)) > 0.8),
    "slope past a step": (2, lambda a, b, c: (a > 0) * np.tanh(b)),
    "sum past a step": (3, lambda a, b, c: (c > -0.3) & (a + b > 0)),
    "two of three": (3, lambda a, b, c: (a > 0) * 1 + (b > 0) + (c > 0) >= 2),
}


def following(rng, rule, n=500, given=3, cause=0.0, x=None):
    """x is s + 0.3 e, and y is missing with log odds -2.2 + 2.6 s + cause e.

    Returns the table and its given columns. `x` may make that column from s and e otherwise.
    """
    z = rng.normal(size=(max(given, 3), n))
    e, y = rng.normal(size=(2, n))
    s = np.asarray((RULES | FURTHER_RULES)[rule][1](*z[:3]), dtype=float)
    y[rng.random(n) < expit(-2.2 + 2.6 * s + cause * e)] = np.nan
    names = [*"abc", *(f"idle{k}" for k in range(given - 3))][:given]
    frame = pd.DataFrame(z[:given].T, columns=names)
    return frame.assign(x=x(s, e) if x else s + 0.3 * e, y=y), {"given": names}


def pension(s, e):
    """0 for those who have none, and skewed for the others."""
    return s * np.exp(e)


def _table(rng, given, s, e, odds, cause, x=None):
    y = np.where(rng.random(len(s)) < expit(-2.2 + 2.6 * s + odds + cause * e), np.nan, 1.0)
    return pd.DataFrame(
        {**given, "x": x(s, e) if x else s + 0.3 * e, "y": y * rng.normal(size=len(s))}
    )


def in_clusters(rng, clusters=60, size=10, cause=0.0, past=0.4, x=None):
    """Each cluster also has a level of x and a rate of missingness, which are unrelated."""
    school = np.repeat(np.arange(clusters), size)
    level, odds, shared = rng.normal(size=(3, clusters))[:, school]
    a, b, e = rng.normal(size=(3, len(school)))
    a = 0.6 * shared + 0.8 * a
    given = {"school": school, "a": a, "b": b}
    frame = _table(rng, given, a > past, 0.6 * level + 0.8 * e, 0.6 * odds, cause, x)
    return frame, {"given": ["a", "b"], "cluster": "school"}


def in_series(rng, n=800, cause=0.0, past=0.5, x=None):
    """All columns and the odds of missingness are AR(1) with φ = 0.8."""
    a, b, e, odds = lfilter([0.6], [1, -0.8], rng.normal(size=(4, n)))
    frame = _table(rng, {"t": np.arange(n), "a": a, "b": b}, a + b > past, e, odds, cause, x)
    return frame, {"given": ["a", "b"], "time": "t"}


def in_panel(rng, people=100, visits=6, cause=0.0):
    """People pass the step as they age, each at a visit of their own."""
    person, visit = np.divmod(np.arange(people * visits), visits)
    level, odds, start = rng.normal(size=(3, people))[:, person]
    idle, e = rng.normal(size=(2, len(person)))
    given = {"person": person, "visit": visit, "age": start + 0.2 * visit, "idle": idle}
    frame = _table(rng, given, given["age"] > 0.9, 0.6 * level + 0.8 * e, 0.6 * odds, cause)
    return frame, {"given": ["age", "idle"], "cluster": "person", "time": "visit"}


def by_label(rng, n=600, cause=0.0):
    """The age of retirement differs by the label."""
    job, (age, idle, e) = rng.integers(4, size=n), rng.normal(size=(3, n))
    given = {"job": np.array(list("pqrs"))[job], "age": np.round(55 + 10 * age), "idle": idle}
    s = given["age"] >= np.array([50, 65, 55, 60])[job]
    return _table(rng, given, s, e, 0.0, cause), {"given": list(given)}


def in_families(rng, families=400, size=3, cause=0.0, *, numbered=False):
    """The rule is each family's own."""
    family = rng.permutation(np.repeat(np.arange(families), size))
    age, e = rng.normal(size=(2, len(family)))
    given = {"family": family if numbered else [f"F{k}" for k in family], "age": age}
    return _table(rng, given, rng.random(families)[family], e, 0.0, cause), {"given": list(given)}
