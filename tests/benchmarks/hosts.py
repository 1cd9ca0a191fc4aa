"""Dask against pandas: size and power on real tables, and the cost of whole columns' ranks.

    python -m tests.benchmarks.hosts [--only tables speed] [--replications 2] [--partitions 60]

`tables` draws each held-out real table to 30,000 rows, sorts it by the cause and cuts it into nine
partitions. Both hosts meet the same tables, so their difference is more precise than either rate.
`speed` tests skewed partitions of 500,000 × 10 on two workers of 1 GB.
"""

import argparse
import resource
import sys
import time
import warnings

import dask
import dask.dataframe as dd
import numpy as np
import pandas as pd
from dask.distributed import Client, LocalCluster

import pdmcar.dask
from tests import frames, planted
from tests.benchmarks.common import half_of_real_tables

ROWS, PARTITIONS, LEVELS = 30_000, 9, (0.05, 0.01)


def sorted_by_its_cause(table, z, rng):
    """A quarter of one column goes missing by another, with this z. None if no two are usable."""
    frame = planted.null(table, rng, ROWS)
    columns = planted.usable(frame)
    if len(columns) < 2:
        return None
    lacking, cause = (columns[k] for k in rng.permutation(len(columns))[:2])
    chance = 0.25 + z * planted.steering(frame[cause]) * np.sqrt(0.25 * 0.75 / ROWS)
    frame[lacking] = frame[lacking].mask(rng.random(ROWS) < chance)
    return frame.sort_values(cause, kind="stable", ignore_index=True)


def compared(real, z, method, replications):
    """A row for each drawn table, with each host's p-value and whether it is reliable."""
    records = []
    for k, table in enumerate(real.values()):
        for replication in range(replications):
            frame = sorted_by_its_cause(table, z, np.random.default_rng([k, replication, z]))
            if frame is not None:
                here, there = (
                    x.mcar.test(method) for x in (frame, dd.from_pandas(frame, PARTITIONS))
                )
                records.append((here.pvalue, there.pvalue, here.reliable, there.reliable))
    return pd.DataFrame(records, columns=["pandas", "Dask", "pandas reliable", "Dask reliable"])


def tables(options):
    real = half_of_real_tables(held_out=True)
    for name, z in (("True MCAR", 0), ("One cause", 5)):
        with dask.config.set(scheduler="synchronous"):
            found = compared(real, z, options.method, options.replications)
        print(f"{name}, {options.method}, {len(found)} tables")
        for level in LEVELS:
            here, there = found["pandas"] < level, found["Dask"] < level
            print(
                f"  rejected at {level:.0%}: pandas {here.mean():.1%}, Dask {there.mean():.1%}; "
                f"the verdicts differ on {(here != there).sum()}"
            )
        here, there = found["pandas reliable"], found["Dask reliable"]
        print(
            f"  reliable: pandas {here.mean():.1%}, Dask {there.mean():.1%}; "
            f"they differ on {(here != there).sum()}",
            flush=True,
        )


def skewed_partition(seed):
    """With a column that lacks only three values, so that χ² is not reliable."""
    frame = np.exp(frames.normal(500_000, 10, 5, rng=seed))
    return frame.assign(x1=frame["x1"].mask(frame.index < (seed < 3)))


def peak_megabytes():
    unit = 1e6 if sys.platform == "darwin" else 1e3
    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / unit


def speed(options):
    keywords = {"host": "127.0.0.1", "dashboard_address": None, "threads_per_worker": 1}
    with (
        LocalCluster(n_workers=2, memory_limit="1GB", **keywords) as cluster,
        Client(cluster) as client,
    ):

        def clocks():
            return np.array([time.perf_counter(), sum(client.run(time.process_time).values())])

        frame = dd.from_map(
            skewed_partition, range(options.partitions), meta=skewed_partition(0)[:0]
        )
        frame.partitions[:2].mcar.test()  # the workers import pdmcar
        best = {"asymptotic": np.inf, "auto": np.inf}
        for calibration in 2 * list(best):
            start = clocks()
            result = frame.mcar.test(calibration=calibration)
            best[calibration] = np.minimum(best[calibration], clocks() - start)
        peak = max(client.run(peak_megabytes).values())
    elapsed, processor = best["auto"] / best["asymptotic"]
    print(
        f"Skewed, {result.n_obs:,} × 10: {best['auto'][0]:.1f} s, {elapsed:.2f} × its χ² test "
        f"({processor:.2f} × in processor time), {peak:.0f} MB in a worker, "
        f"p = {result.pvalue:.2f}, reliable: {result.reliable}"
    )


def main():
    # Speed comes first, since a worker's peak memory starts from that of its parent.
    parts = {"speed": speed, "tables": tables}
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--only", nargs="+", choices=parts, default=list(parts))
    parser.add_argument("--method", default="An2", help="for the real tables")
    parser.add_argument("--replications", type=int, default=2, help="of each real table")
    parser.add_argument("--partitions", type=int, default=60, help="of the skewed run")
    options = parser.parse_args()
    warnings.simplefilter("ignore", pdmcar.MCARWarning)
    for name in options.only:
        parts[name](options)


if __name__ == "__main__":
    main()
