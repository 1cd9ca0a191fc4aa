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
from tests import frames, planted, structured

SLOPES = (0.0, 0.3, 1.0)  # of the log odds, for each standard deviation of the cause
QUICK = {"n_resamples": 19, "rng": 0}  # the bound does not depend on the p-value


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
    for frame in planted.halves()[1].values():
        population = measurements(frame.dropna())
        holes = frame[population.columns].isna().to_numpy()
        if not planted.usable(population):
            continue
        for slope, n, _ in ((s, n, k) for s in SLOPES for n in (60, 600) for k in range(runs)):
            chance = expit(-1.1 + slope * cause_in(population, rng))
            rows = rng.integers(len(population), size=n)
            drawn = population.iloc[rows].mask(holes[rng.integers(len(holes), size=n)])
            drawn["new"] = np.where(rng.random(n) < chance[rows], np.nan, rng.normal(size=n))
            result = drawn.mcar.test(calibration="asymptotic")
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
            result = drawn.assign(unit=codes).mcar.test(cluster="unit", **QUICK)
            plain = drawn.mcar.test(calibration="asymptotic")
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
        result, plain = (d.mcar.test(calibration="asymptotic") for d in (timed, drawn))
        yield f"series of 1,000, phi {phi}", slope, true, result, plain


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--fraction", type=float, default=1.0, help="of the replications")
    fraction = parser.parse_args().fraction
    warnings.simplefilter("ignore", pdmcar.MCARWarning)
    rng, cases = np.random.default_rng(0), defaultdict(list)
    for study, runs in ((real_rows, 10), (real_clusters, 40), (series, 600)):
        for case, slope, true, result, plain in study(rng, max(round(runs * fraction), 1)):
            if not np.isnan(result.shift_bound):
                unadjusted = plain.shift_bound >= true if plain else np.nan
                record = result.shift_bound >= true, unadjusted, true, result.shift_bound
                cases[case, slope].append(record)
    print(f"{'':28} slope   runs  covered  unadjusted  median shift  median bound")
    for (case, slope), records in sorted(cases.items()):
        covered, unadjusted, true, bound = np.array(records, dtype=float).T
        other = "" if np.isnan(unadjusted).all() else f"{unadjusted.mean():.1%}"
        print(
            f"{case:28} {slope:5} {len(records):6} {covered.mean():8.1%} {other:>11} "
            f"{np.median(true):13.2f} {np.median(bound):13.2f}"
        )


if __name__ == "__main__":
    main()
