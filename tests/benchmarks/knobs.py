"""Take each tuned constant or special case out of the calibration in turn, and see what it buys.

    python -m tests.benchmarks.knobs [--suites permuted ...] [--fraction 0.5]

Every variant of a suite meets the same design tables, with the same resamples. The first row has
the rejections in percent, at 5% and at 1%. The others have their change in points, with a star if
it is over two standard errors, and the calibration's time as a ratio.
"""

import argparse
import contextlib
import time
import warnings
import zlib
from collections import defaultdict
from concurrent.futures import ProcessPoolExecutor
from dataclasses import replace
from functools import partial
from unittest import mock

import numpy as np
import pandas as pd

import pdmcar
from pdmcar._calibration.choice import calibrate
from tests.benchmarks.calibration import RESAMPLES
from tests.benchmarks.common import half_of_real_tables, one_thread
from tests.benchmarks.knob_cases import SUITES

AS_IT_IS = "as it is"
LEVELS = (0.05, 0.01)


class _Prepared(Exception):
    """Carries a test out of the flow just before its p-value is computed."""


def _interrupt(calibration):
    raise _Prepared(calibration)


def prepared(data, options):
    """The calibration that this call would run, or None if it would run none."""
    try:
        with mock.patch("pdmcar._flow.testing.calibrate", _interrupt):
            pdmcar.mcar_test(data, n_resamples=RESAMPLES, progress=False, **options)
    except _Prepared as stop:
        return stop.args[0]
    except pdmcar.NotTestableError:
        return None
    return None


def under(changes, calibration, seed):
    """The p-value and the seconds that it took. `changes` are by name within the calibration."""
    features = calibration.features and replace(calibration.features)
    with contextlib.ExitStack() as stack:
        for name, value in changes.items():
            stack.enter_context(mock.patch(f"pdmcar._calibration.{name}", value))
        start = time.process_time()
        pvalue = calibrate(replace(calibration, features=features, rng=seed))[1].value
        return pvalue, time.process_time() - start


def run(case, suite, fraction, only):
    warnings.simplefilter("ignore", pdmcar.MCARWarning)
    rng = np.random.default_rng(zlib.crc32(f"{case.measure}{case.name}".encode()))
    knobs = {name: changes for name, changes in SUITES[suite].knobs.items() if only in name}
    runs = defaultdict(list)
    for _ in range(max(round(case.replications * fraction), 1)):
        data, seed = case.make(rng), int(rng.integers(2**32))
        if data is None or (calibration := prepared(data, case.options)) is None:
            continue
        calibration.chi2_doubts  # noqa: B018 (the method keeps this work for all variants)
        for name, changes in ({AS_IT_IS: {}} | knobs).items():
            runs[name].append(under(SUITES[suite].always | changes, calibration, seed))
    return case.measure, runs


def report(results):
    pvalues, seconds = defaultdict(lambda: defaultdict(list)), defaultdict(float)
    for measure, runs in results:
        for name, pairs in runs.items():
            pvalues[measure][name] += [pvalue for pvalue, _ in pairs]
            seconds[name] += sum(spent for _, spent in pairs)
    table = {}
    for measure, by_name in pvalues.items():
        for level in LEVELS:
            rejected = 100.0 * (pd.DataFrame(by_name) <= level)
            change = rejected.sub(rejected[AS_IT_IS], axis=0)
            cells = change.mean().map("{:+.1f}".format)
            cells += np.where(change.mean().abs() > 2 * change.sem(), "*", " ")
            cells[AS_IT_IS] = f"{rejected[AS_IT_IS].mean():.1f} "
            table[f"{measure} ({len(rejected)})", f"{level:.0%}"] = cells
    table["time", ""] = (pd.Series(seconds) / seconds[AS_IT_IS]).round(2)
    print(pd.DataFrame(table).to_string(), end="\n\n", flush=True)


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--suites", nargs="+", choices=SUITES, default=list(SUITES))
    parser.add_argument("--only", default="", help="the variants whose name holds this text")
    parser.add_argument("--fraction", type=float, default=1.0, help="of the replications")
    parser.add_argument("--workers", type=int, default=2)
    options = parser.parse_args()
    real = half_of_real_tables(held_out=False)
    with ProcessPoolExecutor(options.workers, initializer=one_thread) as pool:
        for suite in options.suites:
            print(suite)
            work = partial(run, suite=suite, fraction=options.fraction, only=options.only)
            report(list(pool.map(work, SUITES[suite].cases(real))))


if __name__ == "__main__":
    main()
