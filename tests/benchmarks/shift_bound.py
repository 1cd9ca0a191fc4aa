"""The coverage of `shift_bound`

How often the 95% bound covers the true largest shift of a mean. The slope is that of the log odds
of being missing on one standardised column. For a series it is the weight of that column beside
the noise that makes its outages. Without a cause the true shift is 0, which every bound covers.

A real table's complete rows are the population, and each has a known chance of being incomplete,
so the true shifts are exact. Rows or whole clusters are drawn from it. A series with φ = 0.98 is
worth about ten independent values, which is too few for the bound to keep its level.
"""

from collections import defaultdict

import numpy as np
import pandas as pd
from scipy.special import expit, ndtr

import pdmcar
from tests import frames, planted, structured
from tests.benchmarks.common import Figure, half_of_real_tables, in_parallel, scaled, some

SLOPES = (0.3, 1.0)
UNDECLARED = "Slope 1, structure not declared"


def bound(frame, **design):
    """The bound is the same under every calibration, so the quickest is taken."""
    quick = {"calibration": "permutation"} if design else {"calibration": "asymptotic"}
    try:
        return frame.mcar.test(n_resamples=1, **quick, **design).shift_bound
    except pdmcar.NotTestableError:
        return np.nan


def true_shift(population, kept):
    """The largest over all variables, if each row is kept with that chance."""
    x = pd.get_dummies(population).astype(float)
    return np.nanmax(np.abs(np.average(x, axis=0, weights=kept) - x.mean()) / x.std(ddof=0))


def cause_in(population, rng):
    return planted.steering(population[rng.choice(planted.usable(population))])


def varying(frame):
    return frame.loc[:, frame.nunique() > 1]


def real_rows(rng, scale):
    """A new column goes missing by one of the table's, and the others in their own patterns."""
    for frame in half_of_real_tables(held_out=True, scale=scale).values():
        population = varying(frame.dropna())
        holes = frame[population.columns].isna().to_numpy()
        if not planted.usable(population):
            continue
        for slope, n in [(s, n) for s in SLOPES for n in (60, 600)] * scaled(2, scale):
            chance = expit(-1.1 + slope * cause_in(population, rng))
            rows = rng.integers(len(population), size=n)
            drawn = population.iloc[rows].mask(holes[rng.integers(len(holes), size=n)])
            drawn["new"] = np.where(rng.random(n) < chance[rows], np.nan, rng.normal(size=n))
            margin = bound(drawn) - true_shift(population, 1 - chance)
            yield f"Real tables, {n} rows", f"Slope {slope:g}", margin


def real_clusters(rng, scale):
    """Each cluster has a rate of its own, with a standard deviation of 1.3 in the log odds."""
    nodes, weights = np.polynomial.hermite_e.hermegauss(21)
    for name in some(structured.CLUSTERED, scale):
        frame, cluster = structured.clustered_table(name), structured.CLUSTERED[name][0]
        members = list(frame.groupby(cluster).indices.values())
        population = varying(frame.drop(columns=cluster))
        for slope, count in [(s, c) for s in SLOPES for c in (12, 60)] * scaled(10, scale):
            odds = -1.3 + slope * cause_in(population, rng)
            chance = expit(odds[:, None] + 1.3 * nodes) @ weights / weights.sum()
            chosen = [members[k] for k in rng.integers(len(members), size=count)]
            rows, codes = np.concatenate(chosen), np.repeat(range(count), list(map(len, chosen)))
            lacks = rng.random(len(rows)) < expit(odds[rows] + 1.3 * rng.normal(size=count)[codes])
            new = np.where(lacks, np.nan, rng.normal(size=len(rows)))
            drawn, true = population.iloc[rows].assign(new=new), true_shift(population, 1 - chance)
            case = f"Real clustered tables, {count} clusters"
            yield case, f"Slope {slope:g}", bound(drawn.assign(unit=codes), cluster="unit") - true
            if slope == 1:
                yield case, UNDECLARED, bound(drawn) - true


def series(rng, scale):
    """y is out while slope * x + e is in its top fifth, where x and e are AR(1) series."""
    limit = 0.8416
    for slope, phi in [(s, p) for s in SLOPES for p in (0.9, 0.98)] * scaled(200, scale):
        x, e, y = frames.autoregressive(1000, 3, phi, rng).T
        spread = np.hypot(slope, 1)
        drawn = pd.DataFrame({"x": x, "y": np.where(slope * x + e > limit * spread, np.nan, y)})
        true = slope / spread * np.exp(-(limit**2) / 2) / np.sqrt(2 * np.pi) / ndtr(limit)
        case, days = f"1,000 steps of AR(1), φ = {phi}", pd.date_range("2020", periods=1000)
        yield case, f"Slope {slope:g}", bound(drawn.set_index(days)) - true
        if slope == 1:
            yield case, UNDECLARED, bound(drawn) - true


def long_tail(rng, scale):
    """The rows that are dropped hold the upper tail of a lognormal column."""
    nodes, weights = np.polynomial.hermite_e.hermegauss(61)
    for slope in SLOPES:
        kept = weights * (1 - expit(slope * nodes - 3))
        true = (np.exp(0.5) - np.average(np.exp(nodes), weights=kept)) / np.sqrt(np.e**2 - np.e)
        for _ in range(scaled(300, scale)):
            z, y = rng.normal(size=(2, 1000))
            y[rng.random(1000) < expit(slope * z - 3)] = np.nan
            margin = bound(pd.DataFrame({"wealth": np.exp(z), "y": y})) - true
            yield "A lognormal column, 1,000 rows", f"Slope {slope:g}", margin


def outcomes(job):
    study, scale = job
    return list(study(np.random.default_rng(0), scale))


def run(scale):
    jobs = [(study, scale) for study in (real_rows, real_clusters, long_tail, series)]
    covered = defaultdict(list)
    for found in in_parallel(outcomes, jobs, scale):
        for case, measure, margin in found:
            if not np.isnan(margin):
                covered[case, measure].append(margin >= 0)
    for (case, measure), hits in covered.items():
        yield Figure("Coverage of the bound", case, measure, np.mean(hits), len(hits), "%")
