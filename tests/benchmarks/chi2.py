"""How often true MCAR is rejected, by An2's χ² limit and by Little's test.

    python -m tests.benchmarks.chi2 [--groups table series ...] [--fraction 0.1]

Each finished case is saved, so an interrupted run resumes where it stopped.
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
from tests.benchmarks import chi2_cases
from tests.benchmarks.common import OUTPUT, one_thread

TESTS = {
    "chi2": {"calibration": "asymptotic"},
    "permutation": {"calibration": "permutation", "n_resamples": 999},
    "little": {"method": "little"},
}


def run(case, fraction):
    """One row per test. The seed is the checksum of the case's name, so it is not chosen."""
    warnings.simplefilter("ignore", pdmcar.MCARWarning)
    rng = np.random.default_rng(zlib.crc32(case.name.encode()))
    records = []
    for _ in range(max(round(case.replications * fraction), 1)):
        frame = case.make(rng)
        for test in case.tests:
            try:
                result = frame.mcar.test(
                    **TESTS[test], transform=case.transform, rng=rng, progress=False
                )
            except pdmcar.NotTestableError:
                continue
            any_pair = any_column = np.nan
            if case.group == "2X3Y":
                any_pair = result.pairs["pvalue_adjusted"].min() <= 0.05
                any_column = result.per_column["pvalue_adjusted"].min() <= 0.05
            rejected = result.pvalue <= 0.05
            trusted = rejected if result.reliable else np.nan
            records.append(
                (
                    test,
                    rejected,
                    result.pvalue <= 0.01,
                    result.reliable,
                    trusted,
                    any_pair,
                    any_column,
                )
            )
    columns = ["at_5", "at_1", "reliable", "at_5_if_reliable", "any_pair", "any_column"]
    grouped = (
        pd.DataFrame(records, columns=["test", *columns])
        .set_index("test")
        .astype(float)
        .groupby("test")
    )
    return grouped.mean().assign(n=grouped.size(), group=case.group, name=case.name).reset_index()


def report(results):
    for group, rows in results.groupby("group", sort=False):
        print(f"\n{group}: % rejected at the 5% level")
        table = rows.pivot(index="name", columns="test", values="at_5")
        for column in ("reliable", "at_5_if_reliable", "any_pair", "any_column"):
            table[column] = rows[rows["test"] == "chi2"].set_index("name")[column]
        print((100 * table.dropna(axis=1, how="all")).round(1).to_string())
    tables = results[results["group"] == "table"]
    for test, rows in tables.groupby("test"):
        trusted = rows["reliable"] * rows["n"]
        pooled = (rows["at_5_if_reliable"] * trusted).sum() / trusted.sum()
        print(
            f"{test} on {len(rows)} tables: mean {rows['at_5'].mean():.1%}, "
            f"{rows['at_5'].min():.1%} to {rows['at_5'].max():.1%}, "
            f"above 7% on {(rows['at_5'] > 0.07).sum()}; at the 1% level, mean "
            f"{rows['at_1'].mean():.2%}; reliable in {rows['reliable'].mean():.0%}, and then "
            f"{pooled:.1%}, at most {rows['at_5_if_reliable'][trusted >= 200].max():.1%} "
            f"on a table with 200 such replications"
        )


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    groups = ["2X3Y", "edge", "series", "wide", "power", "transform", "table"]
    parser.add_argument("--groups", nargs="+", choices=groups, default=groups)
    parser.add_argument("--fraction", type=float, default=1.0, help="of the replications")
    parser.add_argument("--workers", type=int, default=2)
    parser.add_argument("--output", type=type(OUTPUT), default=OUTPUT)
    options = parser.parse_args()

    options.output.mkdir(parents=True, exist_ok=True)
    path = options.output / f"chi2_{options.fraction:g}.csv"
    done = set(pd.read_csv(path)["name"]) if path.exists() else set()
    cases = list(chi2_cases.generated())
    if "table" in options.groups:
        cases += chi2_cases.real_tables()
    cases = [case for case in cases if case.group in options.groups and case.name not in done]
    with ProcessPoolExecutor(options.workers, initializer=one_thread) as pool:
        tables = pool.map(partial(run, fraction=options.fraction), cases)
        for table in tqdm(tables, total=len(cases), desc="Cases", disable=None):
            table.to_csv(path, mode="a", header=not path.exists(), index=False)

    results = pd.read_csv(path)
    report(results)


if __name__ == "__main__":
    main()
