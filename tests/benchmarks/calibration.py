"""Size and power of the default call, side by side, on real tables and on structured ones.

    python -m tests.benchmarks.calibration [--groups tables ...] [--fraction 0.2] [--design]

The real tables are the half that the calibration was not designed on, unless --design is given.
"""

import argparse
import warnings
import zlib
from concurrent.futures import ProcessPoolExecutor
from functools import partial

import numpy as np
import pandas as pd
from tqdm.auto import tqdm

import pdmcar
from tests import frames, planted, structured
from tests.benchmarks import cluster_cases, series_cases
from tests.benchmarks.common import OUTPUT, Case, half_of_real_tables, one_thread
from tests.tables import load

# With 399 resamples both 5% and 1% are attainable levels, at a fifth of the default's cost.
RESAMPLES = 399


def run(case, fraction):
    """The seed is the checksum of the case's names up to any "|", so it is not chosen."""
    warnings.simplefilter("ignore", pdmcar.MCARWarning)
    seed = zlib.crc32(f"{case.measure}{case.name}".partition("|")[0].encode())
    rng, records = np.random.default_rng(seed), []
    for _ in range(max(round(case.replications * fraction), 1)):
        made = case.make(rng)
        data, more = made if isinstance(made, tuple) else (made, {})
        if data is None:
            continue
        try:
            options = {"n_resamples": RESAMPLES, "rng": rng, "progress": False}
            result = pdmcar.mcar_test(data, **options | case.options | more)
        except pdmcar.NotTestableError:
            continue
        named = result.predictors.query("indicator == 'y'")["variable"].tolist()
        records.append(
            {
                "at_5": result.pvalue <= 0.05,
                "at_1": result.pvalue <= 0.01,
                "reliably": result.pvalue <= 0.05 and result.reliable,
                "pair": result.pairs["pvalue_adjusted"].min() <= 0.05,
                "column": result.per_column["pvalue_adjusted"].min() <= 0.05,
                "x0_first": named[:1] == ["x0"] if case.measure == "predictors" else np.nan,
                "idle": len(named) > 1 if case.measure == "predictors" else np.nan,
            }
        )
    rates = pd.DataFrame(records).astype(float).mean().to_dict()
    return {"measure": case.measure, "name": case.name, "n": len(records), **rates}


def _given(frame, k, cause, n, rng):
    frame, given = structured.by_given(frame, rng, k, cause, n)
    return frame, {"given": given}


def _paper(mechanism, rate, distribution, rng):
    frame = pdmcar.simulation.sample(distribution, 100, 5, rng=rng)
    targets, controls = ["x3", "x4", "x5"], ["x1", "x2", "x1"]
    controls = None if mechanism == "mcar" else controls
    return frame.mcar.ampute(mechanism, rate, columns=targets, controls=controls, rng=rng)


def tables(real, method="An2"):
    for name, frame in real.items():
        on = {"method": method}
        yield Case(f"{method}: MCAR", name, partial(planted.null, frame), 300, on)
        for causes in (1, 5):
            make = partial(planted.with_causes, frame, causes=causes)
            yield Case(f"{method}: {causes} causes", name, make, 40, on)


def tall(real):
    for name, frame in real.items():
        yield Case("30,000 rows: MCAR", name, partial(planted.null, frame, n=30_000), 20)
        yield Case("30,000 rows: 1 cause", name, partial(planted.with_causes, frame, n=30_000), 10)
    yield Case("one pair in 5,000 × 40", "", structured.one_strong_pair, 50)


def paper(real):
    for mechanism, rate in (("mcar", 0.09), ("mar_1_to_x", 0.09), ("mar_rank", 0.24)):
        for distribution in ("normal", "normal_correlated", "clayton_exp", "t2"):
            for calibration in ("auto", "asymptotic"):
                make = partial(_paper, mechanism, rate, distribution)
                # With a seed of their own for resampling, both calibrations meet the same tables.
                measure = f"{mechanism}, {distribution} | {calibration}"
                yield Case(measure, "", make, 1000, {"calibration": calibration, "rng": 0})


def clusters(real):
    for name, (cluster, time) in structured.CLUSTERED.items():
        frame = structured.clustered_table(name)
        null = partial(structured.by_cluster, frame, cluster)
        yield Case("cluster: MCAR", name, null, 300, {"cluster": cluster})
        yield Case("cluster: cause", name, partial(null, cause=0.8), 60, {"cluster": cluster})
        if time:
            both = {"cluster": cluster, "time": time}
            yield Case("panel: MCAR", name, partial(null, spare=[time]), 200, both)
    both = {"cluster": "id", "time": "visit"}
    yield Case("dropout: at random", "", structured.dropout, 1000, both)
    yield Case("dropout: by previous value", "", partial(structured.dropout, slope=0.8), 200, both)


def series(real):
    for name in structured.SERIES:
        make = partial(structured.with_outages, load(name))
        yield Case("time: MCAR", name, make, 300, {"time": "when"})
    yield Case("AR(1): MCAR", "", _autoregressive, 500)
    yield Case("AR(1): outages at highs", "", _outages_at_highs, 300)
    for smoothing in (2, 5, 10):
        make = partial(structured.cloudy_map, smoothing=smoothing)
        yield Case("map: MCAR", f"{smoothing} cells", make, 300)
        yield Case("map: cause", f"{smoothing} cells", partial(make, cause=0.7), 50)


def _autoregressive(rng):
    return frames.series(rng=rng)


def _outages_at_highs(rng):
    return frames.series_with_dependent_outages(rng=int(rng.integers(2**32)))


def given(real):
    for k in (1, 3):
        for place, (name, frame) in enumerate(real.items()):
            yield Case(f"given {k}: MCAR", name, partial(_given, frame, k, 0.0, 600), 30)
            yield Case(f"given {k}: cause", name, partial(_given, frame, k, 0.7, 600), 10)
            if place % 3 == 0:
                make = partial(_given, frame, k, 0.0, 100_000)
                yield Case(f"given {k}, 100,000 rows: MCAR", name, make, 4)


def predictors(real):
    yield Case("predictors", "", structured.among_proxies, 400)


def shapes(real):
    on = {"method": "omnibus"}
    for shape in structured.SHAPES:
        yield Case(f"shape: {shape}", "", partial(structured.by_shape, shape=shape), 500, on)
        make = partial(structured.by_shape, shape=shape, skewed=True)
        yield Case(f"shape, log-normal: {shape}", "", make, 200, on)
    yield Case("Yuan's example", "", structured.yuan, 100, on)
    yield Case("120 × 300: cause", "", structured.wide, 40, on)
    yield Case("120 × 300: MCAR", "", partial(structured.wide, cause=False), 40, on)


GROUPS = {f.__name__: f for f in (tables, tall, paper, clusters, series, given, predictors, shapes)}
GROUPS["omnibus"] = partial(tables, method="omnibus")
GROUPS["seasons"] = series_cases.cases
GROUPS["many"] = cluster_cases.cases


def again(results, real):
    """The highest of many noisy rates is too high, so the top four are measured afresh."""
    for method in ("An2", "omnibus"):
        for name in results[results["measure"] == f"{method}: MCAR"].nlargest(4, "at_5")["name"]:
            make = partial(planted.null, real[name])
            yield Case(f"{method} again", name, make, 2000, {"method": method})


def report(results):
    grouped = results.dropna(subset="at_5").groupby("measure", sort=False)
    table = 100 * grouped.mean(numeric_only=True).drop(columns="n")
    table.insert(1, "most", 100 * grouped["at_5"].max())
    table.insert(0, "replications", grouped["n"].sum())
    table.insert(0, "cases", grouped.size())
    print(table.dropna(axis=1, how="all").round(1).to_string(na_rep=""))


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--groups", nargs="+", choices=GROUPS, default=list(GROUPS))
    parser.add_argument("--fraction", type=float, default=1.0, help="of the replications")
    parser.add_argument("--design", action="store_true")
    parser.add_argument("--workers", type=int, default=2)
    parser.add_argument("--output", type=type(OUTPUT), default=OUTPUT)
    options = parser.parse_args()

    options.output.mkdir(parents=True, exist_ok=True)
    real = half_of_real_tables(held_out=not options.design)
    with ProcessPoolExecutor(options.workers, initializer=one_thread) as pool:
        for group in options.groups:
            cases, work = list(GROUPS[group](real)), partial(run, fraction=options.fraction)
            rows = list(tqdm(pool.map(work, cases), total=len(cases), desc=group, disable=None))
            results = pd.DataFrame([*rows, *pool.map(work, again(pd.DataFrame(rows), real))])
            results.to_csv(options.output / f"calibration_{group}.csv", index=False)
            report(results)


if __name__ == "__main__":
    main()
