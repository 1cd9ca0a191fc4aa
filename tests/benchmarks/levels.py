"""The default's size at a check's level, on many true-MCAR tables of four kinds.

python -m tests.benchmarks.levels [--tables 10000] [--kinds real ...]
"""

import argparse
import warnings
import zlib
from concurrent.futures import ProcessPoolExecutor
from functools import cache, partial

import numpy as np
import pandas as pd

import pdmcar
from tests import frames, planted
from tests.benchmarks.calibration import RESAMPLES
from tests.benchmarks.common import half_of_real_tables, one_thread

BATCH = 100
LEVELS = (0.05, 0.01, 0.005)


@cache
def _held_out():
    return list(half_of_real_tables(held_out=True).values())


KINDS = {
    "tall": lambda rng: frames.normal(5100, 12, 6, rng=rng),
    "short": lambda rng: frames.normal(150, 5, 3, rng=rng),
    "skewed": lambda rng: np.exp(1.5 * frames.normal(300, 5, 3, correlation=0.3, rng=rng)),
    "real": lambda rng: planted.null(_held_out()[rng.integers(len(_held_out()))], rng),
}


def batch(kind, number):
    warnings.simplefilter("ignore", pdmcar.MCARWarning)
    rng, rows = np.random.default_rng([zlib.crc32(kind.encode()), number]), []
    while len(rows) < BATCH:
        try:
            result = KINDS[kind](rng).mcar.test(n_resamples=RESAMPLES, rng=rng, progress=False)
        except pdmcar.NotTestableError:
            continue
        rows.append((result.pvalue, result.pvalue_chi2, result._findings.chi2_trusted))
    return pd.DataFrame(rows, columns=["default", "chi2", "trusted"])


def report(kind, runs):
    trusted = runs[runs["trusted"]]
    print(f"{kind}: {len(runs):,} tables, on {len(trusted):,} of which χ² is reliable")
    for level in LEVELS:
        ours, chi2 = (int((trusted[name] <= level).sum()) for name in ("default", "chi2"))
        size = (runs["default"] <= level).mean()
        print(f"  at {level:.1%}: {size:.2%}; where χ² is reliable, {ours} against its {chi2}")


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--kinds", nargs="+", choices=KINDS, default=list(KINDS))
    parser.add_argument("--tables", type=int, default=10_000)
    parser.add_argument("--workers", type=int, default=2)
    options = parser.parse_args()
    with ProcessPoolExecutor(options.workers, initializer=one_thread) as pool:
        for kind in options.kinds:
            report(kind, pd.concat(pool.map(partial(batch, kind), range(options.tables // BATCH))))


if __name__ == "__main__":
    main()
