"""Speed and memory

Times are ratios within one run. The calls of a comparison take turns, and each one's best time
counts, so that a slow spell of the machine does not fall on one side. On a shared machine a ratio
can still move by a third between runs.

Frames have a million rows of ten normal columns, and half of those lack 10% of their values, unless
the case says otherwise. Options are the defaults. Memory is what a call needs beyond the frame, as
`tracemalloc` sees it, and for Dask the peak of a worker's process. `numpy.cov` gets the same shape
without missing values, as a floor. The panel has hourly laboratory values of 1,000 patients:
40,000 × 32, log-normal, and 10% to 95% missing. The peers are Little's tests in pystatistics and
pyampute, which the extra `benchmark` installs.
"""

import argparse
import re
import subprocess
import sys
import time
import tracemalloc
from functools import partial
from importlib.util import find_spec
from pathlib import Path

import matplotlib
import numpy as np
import pandas as pd
import pytest

import pdmcar
from tests import frames, structured
from tests.benchmarks.common import SMOKE, Figure, scaled
from tests.tables import load

MILLION = 1_000_000
COV = "× `cov()`"
# The most incomplete columns that each method takes.
LIMITS = {"An2": 500, "An": 1000, "little": 100, "An1": 50}


def run(scale):
    parts = {
        "Dask, on two workers of 1 GB": dask,
        "Tall and wide frames": shapes,
        "Types and libraries": types,
        "Options": options,
        "Panels and groups": panels,
        "Weights": weights,
        "Other calls": other_calls,
        "Against other packages": peers,
        "At the limits on width": limits,
    }
    for section, part in parts.items():
        for figure in part(scale):
            yield figure._replace(section=section)


def ratio(case, value, unit, most=None, least=None):
    return Figure("", case, "Time", value, unit=unit, most=most, least=least)


def memory(case, value, unit="MB", most=None):
    return Figure("", case, "Memory", value, unit=unit, most=most)


def race(rounds, scale, **calls):
    """The best time of each call, as an attribute of its name."""
    best = dict.fromkeys(calls, np.inf)
    for _ in range(scaled(rounds, scale)):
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


def standard_frame(scale):
    return frames.normal(scaled(MILLION, scale), 10, 5)


def shapes(scale):
    best = {}
    for n, d, incomplete, rounds, most, most_megabytes in (
        (MILLION, 10, 5, 9, 0.4, None),
        (MILLION, 20, 10, 3, 0.5, None),
        (10 * MILLION, 10, 5, 2, 0.5, 200),
        (100_000, 50, 50, 3, 3, 1000),
        (20_000, 200, 200, 2, 1, 1000),
    ):
        case = f"{n:,} × {d}, {incomplete} incomplete"
        frame = frames.normal(scaled(n, scale), d, incomplete)
        if scale <= SMOKE:
            frame = frame.iloc[:, -20:]
        t = race(rounds, scale, ours=frame.mcar.test, cov=frame.cov)
        best[n, d] = t.ours
        yield ratio(case, t.ours / t.cov, COV, most)
        yield Figure("", case, "Seconds", t.ours)
        yield memory(case, peak_megabytes(frame.mcar.test), most=most_megabytes)
    growth = best[10 * MILLION, 10] / best[MILLION, 10]
    yield ratio("Ten million rows against one million", growth, "× as long", 12)

    frame = standard_frame(scale)
    full = frame.fillna(0).to_numpy()
    t = race(9, scale, ours=frame.mcar.test, floor=lambda: np.cov(full, rowvar=False))
    yield ratio("Against the floor", t.ours / t.floor, "× `numpy.cov`", 1.5)
    with subprocess.Popen([sys.executable, "-c", "while True: pass"]) as other:
        try:
            t = race(5, scale, ours=frame.mcar.test, cov=frame.cov)
        finally:
            other.kill()
    yield ratio("With another core busy", t.ours / t.cov, COV, 0.5)

    skewed = np.exp(frame)
    rare = frame.assign(x0=skewed["x0"], x1=frame["x1"].mask(frame.index % (len(frame) // 3) == 10))
    check = partial(rare.mcar.check, alpha=0.001)
    t = race(3, scale, skewed=skewed.mcar.test, check=check, cov=frame.cov)
    yield ratio("Skewed", t.skewed / t.cov, COV, 2)
    yield ratio("`check()`, skewed and with a rare pattern", t.check / t.cov, COV, 2)
    yield memory("`check()`, skewed and with a rare pattern", peak_megabytes(check))


def types(scale):
    import polars as pl

    import pdmcar.polars  # noqa: F401

    frame = standard_frame(scale)
    n = len(frame)
    nullable = {c: ["Float64", "Int64"][j % 2] for j, c in enumerate(frame)}
    labels = {c: pd.qcut(frame[c], 5, labels=list("abcde")) for c in ("x0", "x1", "x9")}
    seconds = pd.date_range("2020", periods=n, freq="s", name="time")
    for case, data, most in (
        ("Nullable dtypes", (frame * 100).round().astype(nullable), 2),
        ("Three category columns of five levels", frame.assign(**labels), 4),
        ("An xarray Dataset", frame.to_xarray(), 1.2),
        ("An xarray Dataset over time", frame.set_index(seconds).to_xarray(), 1.2),
        ("Polars", pl.from_pandas(frame), 1.2),
    ):
        t = race(5, scale, ours=data.mcar.test, floats=frame.mcar.test)
        yield ratio(case, t.ours / t.floats, "× the frame of floats", most)

    narrow = frames.normal(n, 2, 1)
    ids = pd.Series([f"id{k:07}" for k in np.random.default_rng(0).permutation(n)])
    t = race(3, scale, ours=narrow.assign(c=ids).mcar.test, peer=ids.nunique)
    yield ratio("A column of unique ids", t.ours / t.peer, "× `nunique()`", 2)
    days = pd.Series(pd.date_range("2000", periods=n, freq="min").astype(str))
    t = race(3, scale, ours=narrow.assign(c=days).mcar.test, peer=partial(pd.to_datetime, days))
    yield ratio("A column of dates as text", t.ours / t.peer, "× `to_datetime`", 2)


def options(scale):
    frame = standard_frame(scale)
    given = partial(frame.mcar.test, given=["x0", "x1", "x2"])
    t = race(2, scale, cov=frame.cov, given=given, omnibus=partial(frame.mcar.test, "omnibus"))
    yield ratio("`given` three columns", t.given / t.cov, COV, 10)
    yield ratio("Omnibus", t.omnibus / t.cov, COV, 20)

    small = frames.normal(500, 6, 6, correlation=0.3)
    permuted = partial(small.mcar.test, calibration="permutation")
    t = race(5, scale, ours=partial(small.mcar.test, "omnibus"), peer=permuted)
    yield ratio("Omnibus, 500 × 6", t.ours / t.peer, "× An2's permutations", 10)

    air = load("datasets/airquality").mcar
    chi2, permuted = (partial(air.test, calibration=c) for c in ("asymptotic", "permutation"))
    t = race(10, scale, chi2=chi2, permuted=permuted)
    yield ratio("1,999 permutations of `airquality`", t.permuted / t.chi2, "× its χ² test", 100)

    for rows in (3000, 30_000, 300_000):
        frame = frames.normal(scaled(rows, scale, least=300), 10, 5)
        clustered = partial(frame.assign(id=frame.index // 10).mcar.test, cluster="id")
        t = race(2, scale, ours=clustered, peer=partial(frame.mcar.test, calibration="permutation"))
        yield ratio(f"`cluster`, {rows:,} rows", t.ours / t.peer, "× plain permutations", 3)


def panels(scale):
    rng = np.random.default_rng(0)
    patients = scaled(1000, scale, least=20)
    frame = structured.laboratory(rng, patients=patients)
    larger = structured.laboratory(rng, patients=10 * patients)
    for name, most, keywords in (
        ("nothing declared", 5, {}),
        ("`cluster`", 8, {"cluster": "patient"}),
        ("`cluster` and `time`", 15, {"cluster": "patient", "time": "hour"}),
    ):
        case = f"The panel, {name}"
        small, large = (partial(f.mcar.test, progress=False, **keywords) for f in (frame, larger))
        t = race(3, scale, ours=small, peer=frame.describe)
        yield ratio(case, t.ours / t.peer, "× `describe()`", most)
        growth = race(1, scale, ours=large).ours / t.ours
        yield Figure("", case, "Ten times the patients", growth, unit="× as long", most=12)

    stations = scaled(300, scale)
    n = 1000 * stations
    index = pd.MultiIndex.from_product([range(stations), pd.date_range("2000", periods=1000)])
    ids = pd.Categorical.from_codes(np.arange(n) // 6, [f"p{k}" for k in range(n // 6 + 1)])
    for count in (50, 300):
        frame = frames.normal(n, 6, 3).assign(group=np.arange(n) % scaled(count, scale, least=2))
        tables = {"plain": frame, "timed": frame.set_axis(index), "ids": frame.assign(id=ids)}
        t = race(1, scale, **{name: partial(f.mcar.test_by, "group") for name, f in tables.items()})
        case = f"`test_by`, 300,000 × 6 in {count} groups"
        yield ratio(f"{case}, under a (station, time) index", t.timed / t.plain, "× without", 1.5)
        yield ratio(f"{case}, with 50,000 ids", t.ids / t.plain, "× without", 1.5)


def weights(scale):
    mcar = standard_frame(scale)
    caused, rng = frames.normal(len(mcar), 10, 0), np.random.default_rng(1)
    for j in range(5):
        lost = rng.logistic(size=len(caused)) < caused[f"x{j}"] - 2.5
        caused[f"x{j + 5}"] = caused[f"x{j + 5}"].mask(lost)
    for name, frame, most_weights, most_regression in (
        ("MCAR", mcar, None, None),
        ("five causes", caused, 10, 15),
    ):
        regression = partial(frame.mcar.bias, "x9", list(frame.columns[:9]))
        mean = partial(frame.mcar.bias, "x9")
        t = race(2, scale, cov=frame.cov, weights=frame.mcar.weights, mean=mean, slopes=regression)
        yield ratio(f"`weights()`, {name}", t.weights / t.cov, COV, most_weights)
        yield ratio(f"`bias` of a mean, {name}", t.mean / t.cov, COV)
        yield ratio(
            f"`bias` of a regression on nine, {name}", t.slopes / t.cov, COV, most_regression
        )
    yield memory("`weights()`, five causes", peak_megabytes(caused.mcar.weights))

    n, width = scaled(5000, scale, least=500), scaled(100, scale, least=12)
    narrow, wide = (frames.normal(n, d, d, rate=0.01).mcar.weights for d in (10, width))
    t = race(2, scale, narrow=narrow, wide=wide)
    case = "`weights()`, 5,000 rows, 100 columns that each lack 1%"
    yield ratio(case, t.wide / t.narrow, "× with 10 columns", 25)


def other_calls(scale):
    def draw(frame):
        frame.mcar.plot().figure.canvas.draw()
        matplotlib.pyplot.close()

    def importing(modules):
        return partial(subprocess.run, [sys.executable, "-c", f"import {modules}"], check=True)

    frame = standard_frame(scale)
    t = race(5, scale, ours=frame.mcar.impact, peer=lambda: frame.dropna().mean())
    yield ratio("`impact()`", t.ours / t.peer, "× `dropna().mean()`", 1)

    matplotlib.use("agg")
    t = race(3, scale, small=partial(draw, frame.head(10_000)), large=partial(draw, frame))
    yield ratio("The matrix plot", t.large / t.small, "× that of 10,000 rows", 3)

    count = scaled(100, scale, least=2)
    keywords = {"columns": ["x3", "x4", "x5"], "controls": ["x1", "x2", "x1"], "rng": 0}
    tables = [pdmcar.simulation.sample("normal", 100, 5, rng=k) for k in range(count)]
    tables = [table.mcar.ampute("mar_rank", 0.15, **keywords) for table in tables]
    t = race(
        2,
        scale,
        study=lambda: pdmcar.simulation.study(mechanism="mar_rank", n_replications=count, rng=0),
        calls=lambda: [table.mcar.test(m) for table in tables for m in ("An2", "An", "little")],
    )
    yield ratio("A replication of a 2X3Y study", t.study / t.calls, "× three calls of `test`", 1)

    hosts = importing("pandas, xarray, pandera, scipy.linalg")
    t = race(5, scale, ours=importing("pdmcar"), hosts=hosts)
    yield ratio("`import pdmcar`", t.ours / t.hosts, "× pandas, xarray, pandera and SciPy", 1.15)


def peers(scale):
    if not (find_spec("pyampute") and find_spec("pystatistics")):
        return
    from pyampute.exploration.mcar_statistical_tests import MCARTest
    from pystatistics.mvnmle import little_mcar_test

    small = frames.normal(300, 5, 3)
    t = race(100, scale, ours=small.mcar.test, peer=partial(little_mcar_test, small.to_numpy()))
    yield ratio("An2, 300 × 5, against pystatistics", t.peer / t.ours, "× as fast", least=2)

    frame = standard_frame(scale)
    t = race(
        2,
        scale,
        ours=partial(frame.mcar.test, "little"),
        first=partial(little_mcar_test, frame.to_numpy()),
        second=partial(MCARTest("little").little_mcar_test, frame),
    )
    yield ratio("Little's test, against pystatistics", t.first / t.ours, "× as fast", least=30)
    yield ratio("Little's test, against pyampute", t.second / t.ours, "× as fast", least=1)


def limits(scale):
    """Each method at its limit on width. One column more must be refused."""
    for method, limit in LIMITS.items():
        complete, width = 50 if method == "An" else 0, scaled(limit, scale, least=3)
        with pytest.raises(pdmcar.NotTestableError):
            frames.normal(200, complete + limit + 1, limit + 1).mcar.test(method)
        frame = frames.normal(scaled(20_000, scale), complete + width, width)
        yield from _one_long_run(f"{method}, 20,000 rows, {limit:,} incomplete", frame, method)
    n = scaled(2000, scale)
    frame = frames.normal(n, n, n)
    yield from _one_long_run("omnibus, 2,000 rows, 2,000 incomplete", frame, "omnibus")


def _one_long_run(case, frame, method):
    start = time.perf_counter()
    peak = peak_megabytes(partial(frame.mcar.test, method, progress=False))
    yield ratio(case, time.perf_counter() - start, "s")
    yield memory(case, peak, most=2000)


def partition(seed, rows):
    return frames.normal(rows, 10, 5, rng=seed)


def peak_of_process():
    """In MB. Linux's `ru_maxrss` starts from the peak of the parent, and its status does not."""
    import resource

    if (status := Path("/proc/self/status")).exists():
        return int(re.search(r"VmHWM:\s*(\d+)", status.read_text())[1]) / 1e3

    unit = 1e6 if sys.platform == "darwin" else 1e3
    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / unit


def dask(scale):
    import dask.dataframe as dd
    from dask.distributed import Client, LocalCluster

    import pdmcar.dask  # noqa: F401

    if not find_spec("resource"):  # as on Windows
        return
    keywords = {
        "host": "127.0.0.1",
        "protocol": "tcp",
        "dashboard_address": None,
        "threads_per_worker": 1,
    }
    # A smoke run keeps its workers in this process, whose memory no limit could hold.
    keywords |= (
        {"memory_limit": "1GB"} if scale > SMOKE else {"processes": False, "memory_limit": 0}
    )
    seeds, rows = range(scaled(60, scale, least=2)), scaled(500_000, scale, least=12_000)
    with LocalCluster(n_workers=2, **keywords) as cluster, Client(cluster) as client:
        frame = dd.from_map(partition, seeds, rows=rows, meta=partition(0, 10).head(0))
        for method in ("An2", "little"):
            case = f"{method}, 30,000,000 × 10 (2.4 GB)"
            yield ratio(case, race(1, scale, ours=partial(frame.mcar.test, method)).ours, "s")
            yield memory(case, max(client.run(peak_of_process).values()), most=1000)
