"""What `cluster=` costs on Dask, and whether it judges as pandas does.

python -m tests.benchmarks.dask_clusters [--rows 3e7] [--replications 5]
"""

import argparse
import itertools
import logging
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
from tests import structured
from tests.benchmarks.speed import show
from tests.panels import drawn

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
        LocalCluster(
            n_workers=2, memory_limit="1GB", silence_logs=logging.ERROR, **keywords
        ) as cluster,
        Client(cluster) as client,
    ):

        def table(n_clusters, n_partitions):
            make = partial(partition, n_clusters)
            return dd.from_map(make, range(n_partitions), meta=make(0).head(0))

        def now():
            processor = time.process_time() + sum(client.run(time.process_time).values())
            return np.array([time.perf_counter(), processor])

        def seconds(frame, **options):
            start = now()
            frame.mcar.test(**options)
            return now() - start

        n_clusters = n_rows // CLUSTER_ROWS
        table(n_clusters, 2).mcar.test(cluster="id")  # the workers' imports
        frame = table(n_clusters, max(n_rows // PARTITION_ROWS, 1))
        bare, clustered = seconds(frame, exclude="id"), seconds(frame, cluster="id")
        wall, processor = clustered / bare
        work = f"Dask, {n_rows:,} × 10, {n_clusters:,} clusters"
        detail = f"{clustered[0]:.1f} s against {bare[0]:.1f} s"
        show(work, wall, "× without cluster", 4, detail=detail)
        show("  in processor time", processor, "× without cluster")
        show("  peak", max(client.run(_peak_of_process).values()), "MB in a worker", 1000)
        for count in (2000, 1_000_000):
            call = partial(table(count, 2).mcar.test, cluster="id")
            show(f"  1,000,000 rows, {count:,} clusters", _peak_of_client(call), "MB in the client")


def verdicts(replications):
    """On real clusters, drawn until there are too many rows to gather, in random partitions."""
    found = {"MCAR": [], "a cause": []}
    for k, (name, (cluster, _)) in enumerate(structured.CLUSTERED.items()):
        real, rng = structured.clustered_table(name), np.random.default_rng(k)
        count = 24_000 * 500 // len(drawn(real, cluster, 500, rng))
        for _, (kind, pvalues) in itertools.product(range(replications), found.items()):
            cause = 0.0 if kind == "MCAR" else 6 / count**0.5
            frame = structured.by_cluster(drawn(real, cluster, count, rng), cluster, rng, cause)
            frame = frame.sample(frac=1, random_state=rng, ignore_index=True)
            hosts = frame, dd.from_pandas(frame, 3)
            pvalues.append([host.mcar.test(cluster=cluster).pvalue for host in hosts])
    for (kind, pvalues), level in itertools.product(found.items(), (0.05, 0.01)):
        in_memory, on_dask = (np.array(pvalues) < level).T
        print(
            f"{kind}, of {len(pvalues)} tables at {level:.0%}: pandas rejects {in_memory.sum()}, "
            f"Dask {on_dask.sum()}, and they differ on {np.sum(in_memory != on_dask)}"
        )


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--rows", type=float, default=3e7, help="0 skips the speed")
    parser.add_argument(
        "--replications", type=int, default=5, help="of each table; 0 skips the verdicts"
    )
    arguments = parser.parse_args()
    warnings.simplefilter("ignore", pdmcar.MCARWarning)
    if arguments.rows:
        speed(int(arguments.rows))
    if arguments.replications:
        with dask.config.set(scheduler="synchronous"):
            verdicts(arguments.replications)


if __name__ == "__main__":
    main()
