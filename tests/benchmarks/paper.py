"""Rerun the simulation study of Aleksić's paper, and draw its size and power curves.

    python -m tests.benchmarks.paper [--quick | --core] [--published published_2X3Y.csv]

Each finished scenario is appended to a CSV file, so an interrupted run resumes where it stopped.
"""

import argparse
import itertools
import zlib
from concurrent.futures import ProcessPoolExecutor

import pandas as pd
from tqdm.auto import tqdm

from pdmcar import simulation
from tests.benchmarks import paper_report
from tests.benchmarks.common import OUTPUT, one_thread

KEY = ["mechanism", "distribution", "n_complete", "n_incomplete", "n", "rate", "rho"]
SIZES = (100, 200, 300)
RATES = tuple(round(0.03 * k, 2) for k in range(1, 11))
MECHANISMS = (
    "mcar",
    "mar_1_to_x",
    "mar_rank",
    "masked_mar_1_to_x",
    "masked_mar_rank",
    "mnar_censoring",
)
DISTRIBUTIONS = ("normal", "clayton_exp", "clayton_chi2", "t2")


def curves():
    """(mechanism, distribution, n_complete, n_incomplete, rho) of each of the paper's curves."""
    for mechanism, distribution in itertools.product(MECHANISMS, DISTRIBUTIONS):
        yield mechanism, distribution, 2, 3, None
    for distribution in ("t2_scale_0.1", "t2_scale_0.5"):
        yield "mnar_censoring", distribution, 2, 3, None
    yield "mcar", "normal_correlated", 2, 3, 0.2
    yield "mcar", "clayton_exp", 2, 3, 0.8
    for mechanism in ("mcar", "mar_1_to_x", "masked_mar_1_to_x"):
        yield mechanism, "normal_correlated", 2, 3, 0.8
    for mechanism, shape in itertools.product(("mcar", "mar_1_to_x"), ((2, 3), (5, 5), (10, 10))):
        yield mechanism, "normal_correlated", *shape, 0.5


def scenarios(mode):
    for (*curve, rho), n, rate in itertools.product(curves(), SIZES, RATES):
        if mode == "quick":
            wanted = n == 100 and rate in (0.06, 0.15, 0.3) and curve[2] < 10
        elif mode == "core" and rho is None:
            wanted = n == 100 or rate == 0.15
        elif mode == "core":
            wanted = n != 200 and rate in (0.09, 0.3)
        else:
            wanted = True
        if wanted:
            yield (*curve, n, rate, rho)


def run(scenario, n_replications):
    """The seed is the scenario's own checksum, so it is neither chosen nor shared."""
    arguments = dict(zip(KEY, scenario, strict=True))
    with_an1 = arguments["mechanism"] == "mcar" and arguments["rho"] in (0.2, 0.8)
    return simulation.study(
        **arguments,
        methods=["An2", "An", "little"] + ["An1"] * with_an1,
        n_replications=n_replications,
        rng=zlib.crc32(repr(scenario).encode()),
        progress=False,
    ).assign(n_replications=n_replications)


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    modes = parser.add_mutually_exclusive_group()
    for mode, text in {
        "quick": "n = 100, three rates and 100 replications",
        "core": "all of n = 100 for the published curves, and a few rates of the rest",
    }.items():
        modes.add_argument(f"--{mode}", dest="mode", action="store_const", const=mode, help=text)
    parser.add_argument("--published", help="the author's rejection rates, to compare with")
    parser.add_argument("--workers", type=int, default=2)
    parser.add_argument("--output", type=type(OUTPUT), default=OUTPUT)
    options = parser.parse_args()

    n_replications = 100 if options.mode == "quick" else 2000
    options.output.mkdir(parents=True, exist_ok=True)
    path = options.output / f"paper_{n_replications}.csv"
    done = set()
    if path.exists():
        keys = pd.read_csv(path)[KEY].astype(object)
        done = set(keys.where(keys.notna(), None).itertuples(index=False, name=None))
    left = [scenario for scenario in scenarios(options.mode) if scenario not in done]
    with ProcessPoolExecutor(options.workers, initializer=one_thread) as pool:
        tables = pool.map(run, left, itertools.repeat(n_replications))
        for table in tqdm(tables, total=len(left), desc="Scenarios", disable=None):
            table.to_csv(path, mode="a", header=not path.exists(), index=False)

    results = pd.read_csv(path)
    paper_report.draw(results, options.output)
    paper_report.print_claims(results)
    if options.published:
        paper_report.print_comparison(results, pd.read_csv(options.published))


if __name__ == "__main__":
    main()
