"""Size, power and speed under given=, where another column follows the rule of the missingness.

    python -m tests.benchmarks.given [--groups rules ...] [--fraction 0.2]

The rules are those of tests/shared_rules.py. The real tables are the half that the calibration was
not designed on, in the first sixth of the runs of the calibration benchmark's group "given".
"""

import argparse
import contextlib
import time
from concurrent.futures import ProcessPoolExecutor
from functools import partial

import numpy as np
import pandas as pd

import pdmcar
from tests import frames, shared_rules
from tests.benchmarks import calibration
from tests.benchmarks.common import OUTPUT, Case, half_of_real_tables, one_thread
from tests.shared_rules import FURTHER_RULES, RULES, following, pension

MAIN_RULES = ("step", "corner", "product", "sum")
CAUSE = 0.6


def _both(measure, name, make, replications, options=None):
    """A true null, and the same with a further cause."""
    yield Case(f"{measure}: null", name, make, replications, options or {})
    with_cause = partial(make, cause=CAUSE)
    yield Case(f"{measure}: cause", name, with_cause, replications // 6, options or {})


def _of_rules(names, replications):
    """With each number of given columns, up to three, that the rule allows."""
    for rule in names:
        for n in (500, 4000):
            for given in range((RULES | FURTHER_RULES)[rule][0], 4):
                make = partial(following, rule=rule, n=n, given=given)
                yield from _both(f"{rule}, {n} rows", f"{given} given", make, replications)


def rules():
    return _of_rules(MAIN_RULES, 120)


def more():
    return _of_rules([rule for rule in RULES | FURTHER_RULES if rule not in MAIN_RULES], 24)


def options():
    few = {"n_resamples": 199}
    for rule in MAIN_RULES:
        make = partial(following, rule=rule)
        yield from _both("omnibus", rule, make, 40, {"method": "omnibus"})
        yield from _both("pension", rule, partial(make, x=pension), 40)
    yield from _both("60 clusters", "", shared_rules.in_clusters, 120, few)
    yield from _both("300 clusters", "", partial(shared_rules.in_clusters, clusters=300), 120)
    yield from _both("series", "", shared_rules.in_series, 120, few)
    yield from _both("panel", "", shared_rules.in_panel, 120, few)
    yield from _both("step by label", "", shared_rules.by_label, 120)
    yield from _both("families", "", shared_rules.in_families, 120)
    yield from _both("numbered families", "", partial(shared_rules.in_families, numbered=True), 120)


def crowded():
    """Many given columns for the rows, nearly all of them idle."""
    for n, given in ((100, 3), (300, 10), (1000, 30)):
        for rule in MAIN_RULES:
            make = partial(following, rule=rule, n=n, given=given)
            yield from _both(f"{given} given, {n} rows", rule, make, 18)


def real():
    given = calibration.given(half_of_real_tables(held_out=True))
    return [case._replace(replications=-(-case.replications // 6)) for case in given]


def _seconds(call, rounds=2):
    """The least processor time."""
    times = []
    for _ in range(rounds):
        start = time.process_time()
        call()
        times.append(time.process_time() - start)
    return min(times)


def _given_labels(n, labels=20, levels=250):
    frame, rng = frames.normal(n, 4, 4), np.random.default_rng(0)
    names = np.array([f"L{k}" for k in range(levels)])
    given = {f"l{j}": names[rng.integers(levels, size=n)] for j in range(labels)}
    frame = frame.assign(**given)

    def test():
        with contextlib.suppress(pdmcar.NotTestableError):
            frame.mcar.test(given=list(given), progress=False)

    return test


def speed():
    passing = frames.normal(1_000_000, 10, 5)
    failing = passing.assign(x9=passing["x9"].mask(passing["x3"] > 2))
    cov = _seconds(passing.cov, 5)
    for frame, target in ((passing, 10), (failing, 25)):
        test = partial(frame.mcar.test, given=["x0", "x1", "x2"], progress=False)
        pvalue, ratio = test().pvalue, _seconds(test) / cov
        print(f"1,000,000 × 10, p = {pvalue:.2g}: {ratio:.1f} × cov(), target {target}")
    for n in (5000, 10_000, 100_000):
        print(f"20 labels of 250 levels, {n:,} rows: {_seconds(_given_labels(n), 1):.2f} s")


def report(results):
    """Rejections in percent, over all runs of a measure, and in its cases with least and most."""
    results = results.dropna(subset="at_5")
    rates, measure = 100 * results[["at_5", "at_1", "reliably"]], results["measure"]
    runs = results["n"].groupby(measure, sort=False).sum()
    table = rates.mul(results["n"], axis=0).groupby(measure, sort=False).sum().div(runs, axis=0)
    by_case = rates["at_5"].groupby(measure)
    table = table.assign(least=by_case.min(), most=by_case.max(), runs=runs)
    print(table.round(1).to_string(), flush=True)


GROUPS = {f.__name__: f for f in (rules, more, options, crowded, real)}


def main():
    groups = [*GROUPS, "speed"]
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--groups", nargs="+", choices=groups, default=groups)
    parser.add_argument("--fraction", type=float, default=1.0, help="of the replications")
    parser.add_argument("--workers", type=int, default=2)
    chosen = parser.parse_args()

    OUTPUT.mkdir(parents=True, exist_ok=True)
    work = partial(calibration.run, fraction=chosen.fraction)
    with ProcessPoolExecutor(chosen.workers, initializer=one_thread) as pool:
        for group in filter(GROUPS.__contains__, chosen.groups):
            results = pd.DataFrame(pool.map(work, GROUPS[group]()))
            results.to_csv(OUTPUT / f"given_{group}.csv", index=False)
            report(results)
    if "speed" in chosen.groups:
        speed()


if __name__ == "__main__":
    main()
