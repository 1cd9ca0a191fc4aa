"""The constants and special cases that `knobs` takes out, and the tables on which each matters."""

from collections.abc import Callable
from functools import partial
from typing import NamedTuple

import numpy as np
import pandas as pd

from pdmcar._calibration.search import changes, features
from tests import frames, planted, series, structured
from tests.benchmarks import cluster_cases, series_cases
from tests.benchmarks.common import Case


class Suite(NamedTuple):
    cases: Callable
    knobs: dict  # by name, what to set within `pdmcar._calibration`
    always: dict = {}  # noqa: RUF012 (what is set for every variant)


def _by_outliers(rng, n=500, top=0.02, chance=0.7):
    """y is missing more often where a long-tailed column is at its very top."""
    frame = np.exp(frames.normal(n, 6, 3, rng=rng))
    chance = np.where(frame["x0"] > frame["x0"].quantile(1 - top), chance, 0.1)
    return frame.assign(y=np.where(rng.random(n) < chance, np.nan, rng.normal(size=n)))


def _diffuse(rng, n=6000, d=16):
    """Every column's missingness depends on every other column, with a z of about 0.65."""
    x = rng.normal(size=(n, d))
    slopes = rng.normal(size=(d, d)) * (1 - np.eye(d)) * 0.65 * 0.3 / np.sqrt(n)
    missing = rng.random((n, d)) < 0.1 + x @ slopes
    missing[:, 0] = np.arange(n) < 2  # so rare a pattern that χ² is not reliable
    return pd.DataFrame(np.exp(2 * x)).mask(missing)


def _wide_null(rng, n=1500, d=80):
    """Skewed values and labels, in columns that lack from one value to a fifth of them."""
    x = np.exp(structured.correlated(rng, n, d, 0.5))
    x[:, ::2] = x[:, ::2] > np.exp(rng.uniform(1, 2.5, d // 2))
    rates = np.exp(rng.uniform(np.log(1 / n), np.log(0.2), d))
    return pd.DataFrame(x).mask(rng.random((n, d)) < rates * (np.arange(d) < 45))


def _large(real):
    yield Case("wide, MCAR", "", _wide_null, 200)
    yield Case("diffuse", "", _diffuse, 100)
    yield Case("outliers", "", partial(_by_outliers, n=6000, top=0.005, chance=0.8), 100)


def _independent(real, nulls=3, causes=6):
    """Causes with a z of 4, which are missed often enough for a change to show."""
    for name, frame in real.items():
        yield Case("MCAR", name, partial(planted.null, frame), nulls)
        for count in (1, 5):
            make = partial(planted.with_causes, frame, causes=count, z=4)
            yield Case(f"{count} causes", name, make, causes)
    yield Case("outliers", "", _by_outliers, 25 * causes)


def _shapes(real):
    on = {"method": "omnibus"}
    for name, frame in real.items():
        yield Case("MCAR", name, partial(planted.null, frame), 3, on)
        yield Case("1 cause", name, partial(planted.with_causes, frame, z=4), 3, on)
    for shape in list(structured.SHAPES)[2:]:
        yield Case(shape, "", partial(_short_shape, shape=shape), 150, on)


def _short_shape(rng, shape):
    return structured.by_shape(rng, shape).iloc[:300]


def _series(real):
    for case in series_cases.cases(real):
        if "MCAR" in case.measure and "outages" in case.measure:
            yield case._replace(measure="MCAR", name=case.measure + case.name, replications=15)
        elif "extremes" in case.measure:
            yield case._replace(replications=20)
    yield Case("ten years of weeks", "", _out_in_hot_weeks, 40)


def _out_in_hot_weeks(rng):
    """A strong season that is shorter than the long window."""
    frame = series.seasonal(rng, 520, 52, phi=0.3, amplitude=5)
    return series.out_at_extremes(frame, rng, 0.5)


def _clusters(real):
    for name, (cluster, _) in list(structured.CLUSTERED.items())[::2]:
        null = partial(structured.by_cluster, structured.clustered_table(name), cluster)
        yield Case("MCAR", name, null, 60, {"cluster": cluster})
        yield Case("cause", name, partial(null, cause=0.5), 30, {"cluster": cluster})


def _many(real, counts):
    for case in cluster_cases.cases(real, counts):
        if case.name in structured.CLUSTERED and "time" not in case.measure:
            yield case._replace(replications=30)


def _without(*names):
    return {"search.features._LINEAR_SHARES": features._LINEAR_SHARES | dict.fromkeys(names, 1e-9)}


def _plain_squares(z, gamma):
    return z * z


def _identity(correlation):
    return np.eye(len(correlation))


def _centred_rank(feature, level, holes, factor=features._factor):
    return np.arcsin(factor(feature, level, holes).clip(-1, 1))


_NEVER_PERMUTED = {"routes.closed.MOST_PERMUTED_CELLS": 0}
_SEARCH = {
    "no tails": _without("tails"),
    "no sums by column": _without("columns"),
    "no sum of the table": _without("table"),
    "copies count apart": {"search.evidence._copies": lambda matrix: np.ones(len(matrix))},
    "skewed pairs weigh fully in sums": {"search.scores._SUM_DAMPING": 0},
}
_PERMUTED = {
    "z is not shrunk": {"search.resampled.shrunk_squares": _plain_squares},
    "sums are not whitened": {"search.resampled._half_whitening": _identity},
    "no exact bound": {"routes.closed.ExactBound.applies": lambda route: False},
    "closed form for all": _NEVER_PERMUTED,
}
_CLOSED = {
    "z is not shrunk": {"search.closed.shrunk_squares": _plain_squares},
    "no continuity correction": {"search.closed._CONTINUITY": 0},
    "all pairs get the same level": {"search.closed._LEAST_WEIGHT": 1.0},
    "rare pairs get the full level": {"search.closed._FULL_VARIANCE": 1e-9},
    "skewed pairs get the full level": {"search.closed._SKEW_DAMPING": 0},
    "shrinking costs no variance": {"search.closed._VARIANCE_LOSS": 0},
    "sums are not whitened": {"search.scores._MOST_WORK_BY_COLUMN": 0},
}
_FOR_LARGE = [
    "no tails",
    "no sum of the table",
    "no continuity correction",
]
_SHAPES = {
    "equal shares": {"search.features._SHAPE_SHARES": dict.fromkeys(features._SHAPE_SHARES, 1)},
    "factors are plain ranks": {"search.features._factor": _centred_rank},
}
_SERIES = {
    "no short window": {"search.changes.LOOKS": changes.LOOKS[1:]},
    "no long window": {"search.changes.LOOKS": changes.LOOKS[:1]},
    "the long window is not clipped": {
        "search.changes.LOOKS": (changes.LOOKS[0], changes.Look("pairs", 81))
    },
    "no ceiling": {"search.ceiling.Ceilings.stretched": lambda ceilings, scores: scores},
    "a pilot of 16": {"search.resampled.PILOT": 16},
}
_CLUSTERS = {
    "bins of 5": {"moves.exchange._BIN": 5},
    "bins of 20": {"moves.exchange._BIN": 20},
    "all bins move in step": {"moves.exchange._MOST_GROUPS": 1},
    "a pilot of 16": {"search.resampled.PILOT": 16},
}
_MANY = {
    "exchanges for all": {"routes.clusters.LEAST_CLUSTERS": np.inf},
    "closed form for all": {"routes.clusters.LEAST_CLUSTERS": 0},
}
SUITES = {
    "permuted": Suite(_independent, _SEARCH | _PERMUTED),
    "closed": Suite(partial(_independent, nulls=14, causes=8), _SEARCH | _CLOSED, _NEVER_PERMUTED),
    "large": Suite(_large, {name: (_SEARCH | _CLOSED)[name] for name in _FOR_LARGE}),
    "shapes": Suite(_shapes, _SHAPES),
    "series": Suite(_series, _SERIES),
    "clusters": Suite(_clusters, _CLUSTERS),
    "many": Suite(partial(_many, counts=(50, 100, 200)), _MANY),
}
