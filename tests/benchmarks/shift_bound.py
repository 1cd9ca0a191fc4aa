"""How often `shift_bound` covers the true largest shift of a mean.

python -m tests.benchmarks.shift_bound [--fraction 0.1]

A real table's complete rows are the population, and each has a known chance of being incomplete,
so the true shifts are exact. Rows or whole clusters are drawn from it. "Unadjusted" is the same
bound when the clusters or the time are not declared.
"""

import argparse
import warnings
from collections import defaultdict

import numpy as np
import pandas as pd
from scipy.special import expit, ndtr

import pdmcar
from pdmcar._flow.explaining import cost_of
from pdmcar._flow.testing import start_test
from pdmcar._options import Testing
from pdmcar._reading.options import Reading
from tests import frames, planted, structured
from tests.benchmarks.common import half_of_real_tables

SLOPES = (0.0, 0.3, 1.0)  # of the log odds, for each standard deviation of the cause


def bound(frame, **design):
    """`frame.mcar.test(**design).shift_bound`, without the p-value that takes most of the time."""
    options = Testing(**design)
    return cost_of(start_test(frame.mcar._cast(options, Reading.of({})), options)).bound


def true_shift(population, kept):
    """The largest over all variables, if each row is kept with that chance."""
    x = pd.get_dummies(population).astype(float)
    return np.nanmax(np.abs(np.average(x, axis=0, weights=kept) - x.mean()) / x.std(ddof=0))


def measurements(frame):
    """The columns that vary, less the ids, whose means the bound leaves out."""
    probe = frame.assign(y=np.where(np.arange(len(frame)) % 2, np.nan, 1.0))
    ids = probe.mcar.test(calibration="asymptotic")._findings.ids
    return frame.loc[:, frame.nunique() > 1].drop(columns=ids, errors="ignore")


def cause_in(population, rng):
    return planted.steering(population[rng.choice(planted.usable(population))])


def real_rows(rng, runs):
    """A new column goes missing by one of the table's, and the others in their own patterns."""
    for frame in half_of_real_tables(held_out=True).values():
        population = measurements(frame.dropna())
        holes = frame[population.columns].isna().to_numpy()
        if not planted.usable(population):
            continue
        for slope, n, _ in ((s, n, k) for s in SLOPES for n in (60, 600) for k in range(runs)):
            chance = expit(-1.1 + slope * cause_in(population, rng))
            rows = rng.integers(len(population), size=n)
            drawn = population.iloc[rows].mask(holes[rng.integers(len(holes), size=n)])
            drawn["new"] = np.where(rng.random(n) < chance[rows], np.nan, rng.normal(size=n))
            result = bound(drawn)
            yield f"real tables, {n} rows", slope, true_shift(population, 1 - chance), result, None


def real_clusters(rng, runs):
    """Each cluster has a rate of its own, with a standard deviation of 1.3 in the log odds."""
    nodes, weights = np.polynomial.hermite_e.hermegauss(21)
    for name, (cluster, _) in structured.CLUSTERED.items():
        frame = structured.clustered_table(name)
        members = list(frame.groupby(cluster).indices.values())
        population = measurements(frame.drop(columns=cluster))
        for slope, count, _ in ((s, c, k) for s in SLOPES for c in (12, 60) for k in range(runs)):
            odds = -1.3 + slope * cause_in(population, rng)
            chance = expit(odds[:, None] + 1.3 * nodes) @ weights / weights.sum()
            chosen = [members[k] for k in rng.integers(len(members), size=count)]
            rows, codes = np.concatenate(chosen), np.repeat(range(count), list(map(len, chosen)))
            lacks = rng.random(len(rows)) < expit(odds[rows] + 1.3 * rng.normal(size=count)[codes])
            drawn = population.iloc[rows].assign(
                new=np.where(lacks, np.nan, rng.normal(size=len(rows)))
            )
            result = bound(drawn.assign(unit=codes), cluster="unit")
            plain = bound(drawn)
            yield (
                f"real tables, {count} clusters",
                slope,
                true_shift(population, 1 - chance),
                result,
                plain,
            )


def series(rng, runs):
    """y is out while slope * x + e is in its top fifth, where x and e are AR(1) series."""
    limit = 0.8416
    for slope, phi, _ in ((s, p, k) for s in SLOPES for p in (0.9, 0.98) for k in range(runs)):
        x, e, y = frames.autoregressive(1000, 3, phi, rng).T
        scale = np.hypot(slope, 1)
        drawn = pd.DataFrame({"x": x, "y": np.where(slope * x + e > limit * scale, np.nan, y)})
        true = slope / scale * np.exp(-(limit**2) / 2) / np.sqrt(2 * np.pi) / ndtr(limit)
        timed = drawn.set_index(pd.date_range("2020", periods=len(drawn)))
        result, plain = bound(timed), bound(drawn)
        yield f"series of 1,000, phi {phi}", slope, true, result, plain


def report(outcomes):
    cases = defaultdict(list)
    for case, slope, true, result, plain in outcomes:
        if not np.isnan(result):
            unadjusted = np.nan if plain is None else plain >= true
            record = result >= true, unadjusted, true, result
            cases[case, slope].append(record)
    for (case, slope), records in sorted(cases.items()):
        covered, unadjusted, true, bounds = np.array(records, dtype=float).T
        other = "" if np.isnan(unadjusted).all() else f"{unadjusted.mean():.1%}"
        print(
            f"{case:28} {slope:5} {len(records):6} {covered.mean():8.1%} {other:>11} "
            f"{np.median(true):13.2f} {np.median(bounds):13.2f}",
            flush=True,
        )


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--fraction", type=float, default=1.0, help="of the replications")
    fraction = parser.parse_args().fraction
    warnings.simplefilter("ignore", pdmcar.MCARWarning)
    print(f"{'':28} slope   runs  covered  unadjusted  median shift  median bound")
    for study, runs in ((series, 400), (real_clusters, 25), (real_rows, 4)):
        report(study(np.random.default_rng(0), max(round(runs * fraction), 1)))


if __name__ == "__main__":
    main()
