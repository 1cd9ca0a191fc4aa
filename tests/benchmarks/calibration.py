"""How often true MCAR is rejected, by χ², by calibration="auto" and by Little's test.

    python -m tests.benchmarks.calibration [--groups table series ...] [--fraction 0.1]

Each finished case is saved, so an interrupted run resumes where it stopped.
"""

import argparse
import warnings
import zlib
from concurrent.futures import ProcessPoolExecutor
from functools import partial

import numpy as np
import pandas as pd
from matplotlib import pyplot
from tqdm.auto import tqdm

import pdmcar
from tests.benchmarks import calibration_cases
from tests.benchmarks.common import BLUE, GREEN, ORANGE, OUTPUT, one_thread

# With 199 resamples both 5% and 1% are attainable levels, so the size is that of any larger
# number, at a fraction of the cost.
TESTS = {
    "chi2": {},
    "auto": {"calibration": "auto", "n_resamples": 199},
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


def draw(results, path):
    nulls = results[results["group"].isin(["table", "wide", "series"])]
    rates = 100 * nulls.pivot(index=["group", "name"], columns="test", values="at_5")
    rates = rates.sort_values(["group", "chi2"], ascending=[False, True])
    _, ax = pyplot.subplots(figsize=(8.5, 1.3 + 0.17 * len(rates)), layout="constrained")
    y = np.arange(len(rates))
    ax.axvspan(3.6, 6.4, color="0.9", label="5%, ± 2 standard errors of 1,000 replications")
    styles = {
        "chi2": ("An2, χ²", ORANGE, "s"),
        "little": ("Little", GREEN, "^"),
        "auto": ('An2, "auto"', BLUE, "o"),
    }
    for test, (label, colour, marker) in styles.items():
        if test in rates:
            ax.scatter(
                rates[test], y, s=22, c=colour, marker=marker, label=label, zorder=3, clip_on=False
            )
    ax.set_xscale("function", functions=(lambda x: np.sqrt(np.abs(x)), np.square))
    ax.set(xlim=(0, 100), ylim=(-0.7, len(rates) - 0.3), xticks=[0, 1, 5, 10, 20, 50, 100])
    ax.set_yticks(
        y, [name if group == "table" else f"{group}: {name}" for group, name in rates.index], size=8
    )
    ax.set_xlabel("True MCAR rejected at the 5% level (%, square-root scale)")
    ax.grid(axis="y", color="0.93")
    ax.figure.legend(loc="outside upper center", ncols=4, frameon=False, fontsize=9)
    ax.figure.savefig(path, dpi=100)


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    groups = ["2X3Y", "edge", "series", "wide", "power", "transform", "table"]
    parser.add_argument("--groups", nargs="+", choices=groups, default=groups)
    parser.add_argument("--fraction", type=float, default=1.0, help="of the replications")
    parser.add_argument("--workers", type=int, default=2)
    parser.add_argument("--output", type=type(OUTPUT), default=OUTPUT)
    options = parser.parse_args()

    options.output.mkdir(parents=True, exist_ok=True)
    path = options.output / f"calibration_{options.fraction:g}.csv"
    done = set(pd.read_csv(path)["name"]) if path.exists() else set()
    cases = list(calibration_cases.generated())
    if "table" in options.groups:
        cases += calibration_cases.real_tables()
    cases = [case for case in cases if case.group in options.groups and case.name not in done]
    with ProcessPoolExecutor(options.workers, initializer=one_thread) as pool:
        tables = pool.map(partial(run, fraction=options.fraction), cases)
        for table in tqdm(tables, total=len(cases), desc="Cases", disable=None):
            table.to_csv(path, mode="a", header=not path.exists(), index=False)

    results = pd.read_csv(path)
    report(results)
    if results["group"].isin(["table", "wide", "series"]).any():
        draw(results, options.output / "calibration.png")


if __name__ == "__main__":
    main()
