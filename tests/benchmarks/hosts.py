"""Dask against pandas

Both libraries meet the same tables, so their difference is more precise than either rate.

- **Sorted real tables.** Each held-out real table is drawn to 30,000 rows, sorted by one column and
  cut into nine partitions. A quarter of another column goes missing, at random or by the sorted
  column with a z of about 5.
- **Real clusters.** The clusters of twelve real tables are drawn with replacement to about 24,000
  rows, which lie in three partitions in random order. Values go missing by cluster, at random or
  by a weak cause, and the test has `cluster`.
- **Cost.** Partitions of 500,000 × 10 are tested on two workers of 1 GB, in processor time. The
  skewed table has a column that lacks three values, so that χ² is not reliable and ranks are
  needed. The clusters have 30 rows each, which lie all over the table.
"""

import logging
import sys
import time
from functools import partial
from importlib.util import find_spec

import dask
import dask.dataframe as dd
import numpy as np
import pandas as pd
from dask.distributed import Client, LocalCluster

import pdmcar.dask  # noqa: F401
from tests import frames, planted, structured
from tests.benchmarks.common import SMOKE, Figure, half_of_real_tables, scaled, some


def run(scale):
    # The cost comes first, since a worker's peak memory starts from that of its parent.
    if find_spec("resource"):  # Windows has none
        yield from cost(scale)
    with dask.config.set(scheduler="synchronous"):
        real = half_of_real_tables(held_out=True, scale=scale / 3 if scale <= SMOKE else scale)
        for case, z in (("true MCAR", 0), ("one cause", 5)):
            seeds = enumerate(real.values())
            tables = (sorted_by_its_cause(x, z, np.random.default_rng([k, z])) for k, x in seeds)
            pvalues = [both(frame, 9) for frame in tables if frame is not None]
            yield from verdicts(f"Sorted real tables, {case}", pvalues)
        for case, z in (("true MCAR", 0), ("a weak cause", 6)):
            yield from verdicts(f"Real clusters, {case}", list(on_real_clusters(z, scale)))


def both(frame, n_partitions, **options):
    """The p-values of pandas and of Dask."""
    return [x.mcar.test(**options).pvalue for x in (frame, dd.from_pandas(frame, n_partitions))]


def verdicts(case, pvalues):
    section, runs = "An2 on pandas and on Dask", len(pvalues)
    for level in (0.05, 0.01):
        here, there = (np.reshape(pvalues, (-1, 2)) < level).T
        row = f"{case}, at {level:.0%}"
        yield Figure(section, row, "pandas rejects", here.mean(), runs, "%")
        yield Figure(section, row, "Dask rejects", there.mean(), runs, "%")
        yield Figure(section, row, "Verdicts differ", np.mean(here != there), runs, "%", most=0.05)


def sorted_by_its_cause(table, z, rng, n_rows=30_000):
    """A quarter of one column goes missing by another, with this z. None if no two are usable."""
    frame = planted.null(table, rng, n_rows)
    columns = planted.usable(frame)
    if len(columns) < 2:
        return None
    lacking, cause = (columns[k] for k in rng.permutation(len(columns))[:2])
    chance = 0.25 + z * planted.steering(frame[cause]) * np.sqrt(0.25 * 0.75 / n_rows)
    frame[lacking] = frame[lacking].mask(rng.random(n_rows) < chance)
    return frame.sort_values(cause, kind="stable", ignore_index=True)


def on_real_clusters(z, scale, n_rows=24_000):
    for k, (name, (cluster, _)) in enumerate(some(structured.CLUSTERED.items(), scale)):
        real, rng = structured.clustered_table(name), np.random.default_rng([k, z])
        members = [rows[:40] for rows in real.groupby(cluster).indices.values()]
        n_clusters = round(n_rows / np.mean([len(rows) for rows in members]))
        for _ in range(scaled(3, scale)):
            drawn = [members[j] for j in rng.integers(len(members), size=n_clusters)]
            number = np.repeat(np.arange(n_clusters), [len(rows) for rows in drawn])
            frame = real.iloc[np.concatenate(drawn)].assign(**{cluster: number})
            frame = frame.reset_index(drop=True)
            frame = structured.by_cluster(frame, cluster, rng, z / n_clusters**0.5)
            frame = frame.sample(frac=1, random_state=rng, ignore_index=True)
            yield both(frame, 3, cluster=cluster)


def skewed(n_rows, seed):
    frame = np.exp(frames.normal(n_rows, 10, 5, rng=seed))
    return frame.assign(x1=frame["x1"].mask((frame.index == 0) & (seed < 3)))


def clustered(n_clusters, n_rows, seed):
    rng = np.random.default_rng(seed)
    key = rng.integers(n_clusters, size=n_rows)
    level, rate = np.random.default_rng([0, n_clusters]).random((2, n_clusters))[:, key]
    x = rng.standard_normal((10, n_rows)) + 3 * level
    x[:5][rng.random((5, n_rows)) < 0.2 * rate] = np.nan
    return pd.DataFrame({f"x{j}": column for j, column in enumerate(x)} | {"id": key})


def peak_megabytes():
    import resource

    unit = 1e6 if sys.platform == "darwin" else 1e3
    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / unit


def cost(scale):
    n_partitions, n_rows = scaled(20, scale, least=2), scaled(500_000, scale, least=10_500)
    keywords = {"host": "127.0.0.1", "protocol": "tcp", "dashboard_address": None}
    # A smoke run keeps its workers in this process, whose memory no limit could hold.
    keywords |= (
        {"memory_limit": "1GB"} if scale > SMOKE else {"processes": False, "memory_limit": 0}
    )
    cases = {
        "Skewed, against its χ² test": (skewed, {}, {"calibration": "asymptotic"}, None),
        "`cluster`, against none": (
            partial(clustered, n_partitions * n_rows // 30),
            {"cluster": "id"},
            {"exclude": "id"},
            4,
        ),
    }
    with (
        LocalCluster(
            n_workers=2, threads_per_worker=1, silence_logs=logging.ERROR, **keywords
        ) as cluster,
        Client(cluster) as client,
    ):

        def seconds(frame, options):
            start = time.process_time() + sum(client.run(time.process_time).values())
            frame.mcar.test(**options)
            return time.process_time() + sum(client.run(time.process_time).values()) - start

        section = "The cost on 10,000,000 × 10 in partitions"
        for case, (make, options, plain, most) in cases.items():
            frame = dd.from_map(partial(make, n_rows), range(n_partitions), meta=make(1, 0)[:0])
            if scale > SMOKE:
                seconds(frame.partitions[:2], options)  # the workers import what they need
            ratio = seconds(frame, options) / seconds(frame, plain)
            yield Figure(section, case, "Time", ratio, unit="×", most=most)
            peak = max(client.run(peak_megabytes).values())
            yield Figure(section, case, "Peak of a worker", peak, unit="MB", most=1000)
