"""What `cluster=` costs on Dask, and whether it judges as pandas does.

python -m tests.benchmarks.dask_clusters [--rows 3e7] [--replications 200]
"""

import argparse
import resource
import sys
import time
import tracemalloc
import warnings
from functools import partial

import dask
import dask.dataframe as dd
import numpy as np
import pandas as pd
from dask.distributed import Client, LocalCluster

import pdmcar.dask
from tests.benchmarks.speed import race, show
from tests.panels import panel

PARTITION_ROWS, CLUSTER_ROWS = 500_000, 30


def partition(n_clusters, k):
    """Ten columns, five of them incomplete, and rows from clusters all over the table."""
    rng = np.random.default_rng(k)
    key = rng.integers(n_clusters, size=PARTITION_ROWS)
    level, rate = np.random.default_rng([0, n_clusters]).random((2, n_clusters))[:, key]
    x = rng.standard_normal((10, PARTITION_ROWS)) + 3 * level
    x[:5][rng.random((5, PARTITION_ROWS)) < 0.2 * rate] = np.nan
    return pd.DataFrame({f"x{j}": column for j, column in enumerate(x)} | {"id": key})


def _peak_of_process():
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss
    return peak / (1e6 if sys.platform == "darwin" else 1e3)


def _peak_of_client(call):
    tracemalloc.start()
    try:
        call()
        return tracemalloc.get_traced_memory()[1] / 1e6
    finally:
        tracemalloc.stop()


def speed(n_rows):
    keywords = {"host": "127.0.0.1", "dashboard_address": None, "threads_per_worker": 1}
    with (
        LocalCluster(n_workers=2, memory_limit="1GB", **keywords) as cluster,
        Client(cluster) as client,
    ):

        def table(n_clusters, n_partitions):
            make = partial(partition, n_clusters)
            return dd.from_map(make, range(n_partitions), meta=make(0).head(0))

        def processor_time(call):
            def now():
                return time.process_time() + sum(client.run(time.process_time).values())

            start = now()
            call()
            return now() - start

        n_partitions, n_clusters = max(n_rows // PARTITION_ROWS, 1), n_rows // CLUSTER_ROWS
        table(n_clusters, 2).mcar.test(cluster="id")  # the workers' imports
        frame = table(n_clusters, n_partitions)
        calls = {
            "clustered": partial(frame.mcar.test, cluster="id"),
            "bare": partial(frame.mcar.test, exclude="id"),
        }
        work = f"Dask, {n_rows:,} × 10, {n_clusters:,} clusters"
        t = race(2, **calls)
        detail = f"{t.clustered:.1f} s against {t.bare:.1f} s"
        show(work, t.clustered / t.bare, "× without cluster", 4, detail=detail)
        clustered, bare = map(processor_time, calls.values())
        show("  in processor time", clustered / bare, "× without cluster")
        show("  peak", max(client.run(_peak_of_process).values()), "MB in a worker", 1000)
        for count in (n_clusters // 100, n_clusters):
            call = partial(table(count, n_partitions).mcar.test, cluster="id")
            show(f"  with {count:,} clusters", _peak_of_client(call), "MB in the client")


def verdicts(replications):
    """The share of tables that are rejected at 5% and at 1%, with rows in random partitions."""
    for n_clusters in (200, 1000):
        for cause in (0.0, 4 / n_clusters**0.5):
            pvalues = []
            for seed in range(replications):
                frame = panel(seed, n_clusters, 24_000, cause)
                hosts = frame, dd.from_pandas(frame, 3)
                pvalues.append([host.mcar.test(cluster="id").pvalue for host in hosts])
            rates = [(np.array(pvalues) < level).mean(axis=0) for level in (0.05, 0.01)]
            told = [f"{a:.1%} and {b:.1%}" for a, b in zip(*rates, strict=True)]
            name = "a cause" if cause else "MCAR"
            print(f"{n_clusters:,} clusters, {name}: pandas {told[0]}, Dask {told[1]}", flush=True)


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--rows", type=float, default=3e7, help="0 skips the speed")
    parser.add_argument("--replications", type=int, default=200, help="0 skips the verdicts")
    arguments = parser.parse_args()
    warnings.simplefilter("ignore", pdmcar.MCARWarning)
    if arguments.rows:
        speed(int(arguments.rows))
    if arguments.replications:
        with dask.config.set(scheduler="synchronous"):
            verdicts(arguments.replications)


if __name__ == "__main__":
    main()
