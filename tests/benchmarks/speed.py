"""Speed as ratios within one run, and peak memory.

    python -m tests.benchmarks.speed [--only tall wide ...]

The calls of a comparison take turns, and each one's best time counts, so that a slow spell of the
machine does not fall on one side. Memory is NumPy's and Python's peak, as tracemalloc sees it.
"""

import argparse
import contextlib
import subprocess
import sys
import time
import tracemalloc
import warnings
from functools import partial

import matplotlib
import numpy as np
import pandas as pd
import pytest

import pdmcar
from pdmcar._methods import METHODS
from tests import frames, structured
from tests.tables import incomplete_tables, load

matplotlib.use("agg")
MILLION = 1_000_000


def race(rounds=5, **calls):
    best = dict.fromkeys(calls, np.inf)
    for _ in range(rounds):
        for name, call in calls.items():
            start = time.perf_counter()
            call()
            best[name] = min(best[name], time.perf_counter() - start)
    return argparse.Namespace(**best)


def peak_megabytes(call):
    tracemalloc.start()
    try:
        call()
        return tracemalloc.get_traced_memory()[1] / 1e6
    finally:
        tracemalloc.stop()


def megabytes(frame):
    return frame.memory_usage().sum() / 1e6


def show(work, value, unit, most=None, least=None, detail=""):
    met = (most is None or value <= most) and (least is None or value >= least)
    target = f"≤ {most:g}" if most is not None else f"≥ {least:g}" if least is not None else ""
    verdict = ("met" if met else "MISSED") if target else ""
    print(f"{work:<46}{value:>9.2f} {unit:<28}{target:<8}{verdict:<8}{detail}", flush=True)


def against_cov(n, d, incomplete, most, rounds=3):
    frame, full = frames.normal(n, d, incomplete), frames.normal(n, d, 0).to_numpy()
    t = race(rounds, ours=frame.mcar.test, cov=frame.cov, floor=lambda: np.cov(full, rowvar=False))
    memory = peak_megabytes(frame.mcar.test)
    detail = f"{t.ours:.3f} s, {t.ours / t.floor:.1f} × numpy.cov, {memory:.0f} MB extra"
    show(
        f"An2, {n:,} × {d}, {incomplete} incomplete",
        t.ours / t.cov,
        "× DataFrame.cov()",
        most,
        detail=detail,
    )
    return frame, memory


def real():
    ratios = {}
    for name, frame in incomplete_tables(least_rows=25_000):
        with contextlib.suppress(pdmcar.NotTestableError):
            t = race(3, ours=frame.mcar.test, peer=partial(frame.describe, include="all"))
            ratios[name] = t.ours / t.peer
    ratios, unit = pd.Series(ratios), '× describe(include="all")'
    show(f"{len(ratios)} real tall tables, median", ratios.median(), unit, 1)
    show("  the worst", ratios.max(), unit, 3, detail=ratios.nlargest(4).round(1).to_dict())


def text():
    frame = frames.normal(MILLION, 2, 1)
    ids = pd.Series([f"id{k:07}" for k in np.random.default_rng(0).permutation(MILLION)])
    days = pd.Series(pd.date_range("2000", periods=MILLION, freq="min").astype(str))
    with_ids, with_days = frame.assign(c=ids), frame.assign(c=days)
    t = race(ours=with_ids.mcar.test, peer=ids.nunique)
    show("A million unique ids", t.ours / t.peer, "× nunique()", 2)
    t = race(ours=with_days.mcar.test, peer=partial(pd.to_datetime, days))
    show("A million dates as text", t.ours / t.peer, "× to_datetime", 2)


def options():
    frame = frames.normal(MILLION, 10, 5)
    t = race(
        3,
        cov=frame.cov,
        skewed=np.exp(frame).mcar.test,
        given=partial(frame.mcar.test, given=["x0", "x1", "x2"]),
        omnibus=partial(frame.mcar.test, "omnibus"),
    )
    show("1,000,000 × 10, skewed", t.skewed / t.cov, "× DataFrame.cov()", 2)
    show("1,000,000 × 10, given three columns", t.given / t.cov, "× DataFrame.cov()", 10)
    show("1,000,000 × 10, omnibus", t.omnibus / t.cov, "× DataFrame.cov()", 20)
    t = race(9, ours=frame.mcar.impact, peer=lambda: frame.dropna().mean())
    show("impact(), 1,000,000 × 10", t.ours / t.peer, "× dropna().mean()", 1)

    small = structured.by_shape(np.random.default_rng(0), "a > 0")
    permuted = partial(small.mcar.test, calibration="permutation")
    t = race(ours=partial(small.mcar.test, "omnibus"), peer=permuted)
    show("500 × 6, omnibus", t.ours / t.peer, "× An2's permutations", 10)
    times = []
    for n in (3000, 30_000, 300_000):
        frame = frames.normal(n, 10, 5)
        clustered = partial(frame.assign(id=np.arange(n) // 10).mcar.test, cluster="id")
        t = race(3, ours=clustered, peer=partial(frame.mcar.test, calibration="permutation"))
        show(f"cluster=, {n:,} × 10", t.ours / t.peer, "× plain permutations", 3)
        times.append(t.ours)
    show("  ten times the rows", times[2] / times[1], "× the time", 12)


def panel():
    """Hourly laboratory values, in which nearly every row has a pattern of its own."""
    rng = np.random.default_rng(0)
    frame, larger = structured.laboratory(rng), structured.laboratory(rng, patients=10_000)
    for name, most, options in (
        ("bare", 5, {}),
        ("cluster", 8, {"cluster": "patient"}),
        ("cluster and time", 15, {"cluster": "patient", "time": "hour"}),
    ):
        small, large = (partial(f.mcar.test, progress=False, **options) for f in (frame, larger))
        t = race(ours=small, peer=frame.describe)
        show(f"A panel of 40,000 × 32, {name}", t.ours / t.peer, "× describe()", most)
        show("  ten times the patients", race(2, ours=large).ours / t.ours, "× the time", 12)


def groups():
    for count in (50, 300):
        frame = frames.normal(300_000, 6, 3).assign(group=np.arange(300_000) % count)
        steps = pd.date_range("2000", periods=1000)
        timed = frame.set_axis(pd.MultiIndex.from_product([range(300), steps]))
        ids = pd.Categorical.from_codes(np.arange(300_000) // 6, [f"p{k}" for k in range(50_000)])
        calls = {"plain": frame, "timed": timed, "ids": frame.assign(id=ids)}
        t = race(2, **{name: partial(f.mcar.test_by, "group") for name, f in calls.items()})
        show(f"test_by, {count} groups, (station, time) index", t.timed / t.plain, "× without", 1.5)
        show(f"test_by, {count} groups, 50,000 ids", t.ids / t.plain, "× without", 1.5)


def busy():
    frame = frames.normal(MILLION, 10, 5)
    with subprocess.Popen([sys.executable, "-c", "while True: pass"]) as other:
        try:
            t = race(9, ours=frame.mcar.test, cov=frame.cov)
        finally:
            other.kill()
    show("1,000,000 × 10, the other core busy", t.ours / t.cov, "× DataFrame.cov()", 0.5)


def polars():
    import polars as pl

    import pdmcar.polars  # noqa: F401

    frame = frames.normal(MILLION, 10, 5)
    t = race(9, ours=pl.from_pandas(frame).mcar.test, peer=frame.mcar.test)
    show("Polars, 1,000,000 × 10", t.ours / t.peer, "× pandas", 1.2)


def widest():
    frame = frames.normal(2000, 2000, 2000)
    test = partial(frame.mcar.test, "omnibus", progress=False)
    detail = f"{race(1, ours=test).ours:.0f} s"
    show("omnibus, 2,000 × 2,000, all incomplete", peak_megabytes(test), "MB", 2000, detail=detail)


def tall():
    small, _ = against_cov(MILLION, 10, 5, 0.4, rounds=9)
    full = frames.normal(MILLION, 10, 0).to_numpy()
    t = race(9, ours=small.mcar.test, floor=lambda: np.cov(full, rowvar=False))
    show("  against the same without missing values", t.ours / t.floor, "× numpy.cov", 1.5)
    against_cov(MILLION, 20, 10, 0.5)
    large, memory = against_cov(10 * MILLION, 10, 5, 0.5)
    show("  its extra memory", memory / megabytes(large), "× the frame", 0.25)
    t = race(large=large.mcar.test, small=small.mcar.test)
    show("Ten times the rows", t.large / t.small, "× the time", 12)


def wide():
    for n, d, most in ((100_000, 50, 3), (20_000, 200, 1)):
        show("  its extra memory", against_cov(n, d, d, most)[1], "MB", 1000)


def limits():
    """Each method at its limit on width, and its refusal of one column more."""

    def refuse(frame, method):
        with pytest.raises(pdmcar.NotTestableError, match="incomplete columns"):
            frame.mcar.test(method)

    for method, kind in METHODS.items():
        if kind.shapes:
            continue
        q, complete = kind.limit.incomplete, 50 * (method == "An")
        frame, wider = (frames.normal(20_000, complete + k, k) for k in (q, q + 1))
        test = partial(frame.mcar.test, method, progress=False)
        t = race(1, ours=test, cov=frame.cov, refusal=partial(refuse, wider, method))
        show(
            f"{method}, 20,000 × {complete + q:,}, {q:,} incomplete",
            t.ours / t.cov,
            "× DataFrame.cov()",
            detail=f"{t.ours:.1f} s, {peak_megabytes(test):.0f} MB extra; "
            f"one more is refused in {t.refusal:.2f} s",
        )


def dtypes():
    frame = frames.normal(MILLION, 10, 5)
    nullable = (
        (frame * 100).round().astype({c: ["Float64", "Int64"][j % 2] for j, c in enumerate(frame)})
    )
    labelled = frame.assign(
        **{c: pd.qcut(frame[c], 5, labels=list("abcde")) for c in ("x0", "x1", "x9")}
    )
    dataset = frame.to_xarray()
    timed = frame.set_index(
        pd.date_range("2020", periods=MILLION, freq="s", name="time")
    ).to_xarray()
    tests = {"nullable": nullable, "labelled": labelled, "dataset": dataset, "timed": timed}
    t = race(9, floats=frame.mcar.test, **{name: data.mcar.test for name, data in tests.items()})
    show("Nullable dtypes", t.nullable / t.floats, "× the float frame", 2)
    show("Three category columns of five levels", t.labelled / t.floats, "× the float frame", 4)
    show("An xarray Dataset", t.dataset / t.floats, "× the float frame", 1.2)
    show("An xarray Dataset over time", t.timed / t.floats, "× the float frame", 1.2)


def peers():
    from pyampute.exploration.mcar_statistical_tests import MCARTest
    from pystatistics.mvnmle import little_mcar_test

    small = frames.normal(300, 5, 3)
    values = small.to_numpy()
    t = race(200, ours=lambda: small.mcar.test(), peer=lambda: little_mcar_test(values))
    show(
        "An2, 300 × 5",
        t.peer / t.ours,
        "× faster than pystatistics",
        least=2,
        detail=f"{t.ours * 1e3:.1f} ms",
    )

    frame = frames.normal(MILLION, 10, 5)
    t = race(
        2,
        ours=lambda: frame.mcar.test("little"),
        pystatistics=lambda: little_mcar_test(frame.to_numpy()),
        pyampute=lambda: MCARTest("little").little_mcar_test(frame),
    )
    detail = f"{t.ours:.3f} s, {peak_megabytes(lambda: frame.mcar.test('little')):.0f} MB extra"
    show(
        "Little, 1,000,000 × 10",
        t.pystatistics / t.ours,
        "× faster than pystatistics",
        least=30,
        detail=detail,
    )
    show("Little, 1,000,000 × 10", t.pyampute / t.ours, "× faster than pyampute", least=1)


def resampling():
    airquality = load("datasets/airquality")
    keywords = {"calibration": "permutation", "rng": 0}
    assert airquality.mcar.test(**keywords).n_resamples == 1999
    t = race(
        20,
        chi2=partial(airquality.mcar.test, calibration="asymptotic"),
        permuted=lambda: airquality.mcar.test(**keywords),
    )
    show("1,999 permutations of airquality", t.permuted / t.chi2, "× one χ² test", 100)

    frame = frames.normal(MILLION, 10, 5)
    frame["x0"] = np.exp(frame["x0"])
    frame.loc[[10, 500_000, 900_000], "x1"] = np.nan
    choice = frame.mcar.test(calibration="auto", rng=0).calibration
    t = race(3, check=frame.mcar.check, cov=frame.cov)
    show(
        "check(), 1,000,000 × 10, skewed",
        t.check / t.cov,
        "× DataFrame.cov()",
        40,
        detail=f"{t.check:.1f} s, {choice}",
    )
    show(
        "  its extra memory", peak_megabytes(frame.mcar.check) / megabytes(frame), "× the frame", 3
    )


def plot():
    def draw(frame):
        frame.mcar.plot().figure.canvas.draw()
        matplotlib.pyplot.close()

    small, large = frames.normal(10_000, 10, 5), frames.normal(MILLION, 10, 5)
    t = race(small=lambda: draw(small), large=lambda: draw(large))
    show("Matrix plot of 1,000,000 rows", t.large / t.small, "× that of 10,000", 3)


def study():
    tables = [pdmcar.simulation.sample("normal", 100, 5, rng=k) for k in range(100)]
    keywords = {"columns": ["x3", "x4", "x5"], "controls": ["x1", "x2", "x1"], "rng": 0}
    tables = [table.mcar.ampute("mar_rank", 0.15, **keywords) for table in tables]
    t = race(
        study=lambda: pdmcar.simulation.study(mechanism="mar_rank", n_replications=100, rng=0),
        calls=lambda: [table.mcar.test(m) for table in tables for m in ("An2", "An", "little")],
    )
    show("A replication of a 2X3Y study", t.study / t.calls, "× three calls of test()", 1)


def partition(seed):
    return frames.normal(500_000, 10, 5, rng=seed)


def dask():
    import dask.dataframe as dd
    from dask.distributed import Client, LocalCluster

    import pdmcar.dask  # noqa: F401

    def peak_of_process():
        import resource

        return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / (
            1e6 if sys.platform == "darwin" else 1e3
        )

    keywords = {"host": "127.0.0.1", "dashboard_address": None, "threads_per_worker": 1}
    with (
        LocalCluster(n_workers=2, memory_limit="1GB", **keywords) as cluster,
        Client(cluster) as client,
    ):
        frame = dd.from_map(partition, range(60), meta=partition(0).head(0))
        for method in ("An2", "little"):
            start = time.perf_counter()
            result = frame.mcar.test(method)
            detail = f"{time.perf_counter() - start:.0f} s, p = {result.pvalue:.2f}"
            peak = max(client.run(peak_of_process).values())
            show(
                f"Dask, {method}, {result.n_obs:,} × 10",
                peak,
                "MB in a worker",
                1000,
                detail=detail,
            )


def imports():
    def run(modules):
        return lambda: subprocess.run([sys.executable, "-c", f"import {modules}"], check=True)

    t = race(9, ours=run("pdmcar"), hosts=run("pandas, xarray, pandera, scipy.linalg"))
    show("import pdmcar", t.ours / t.hosts, "× its dependencies", 1.15)


def main():
    # Dask comes first, since a worker's peak memory starts from that of its parent.
    order = (dask, real, text, tall, busy, wide, dtypes, polars, options, panel, groups, peers)
    order += (resampling, plot, study, imports, widest, limits)
    warnings.simplefilter("ignore", pdmcar.MCARWarning)
    parts = {f.__name__: f for f in order}
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--only", nargs="+", choices=parts, default=list(parts))
    for name in parser.parse_args().only:
        parts[name]()


if __name__ == "__main__":
    main()
