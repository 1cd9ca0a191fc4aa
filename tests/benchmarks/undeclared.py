"""How often a bare test is both rejected and reliable, where structure was not declared.

    python -m tests.benchmarks.undeclared [--groups clusters ...] [--design] [--real] [--cost]

Under true MCAR that is a false alarm, and under a true cause it is the right answer. All columns
but y are named c0, c1, ..., so no name can help. In every fifth replication the call that a doubt
names is pasted and run. The cases are held out from the rule's design, unless --design is given.
--real counts the real incomplete tables that are doubted or told of absent rows, and --cost times
the test where it searches for structure.
"""

import argparse
import re
import time
import warnings
import zlib
from collections import Counter
from functools import partial

import numpy as np
import pandas as pd
from scipy.special import expit

import pdmcar
from tests.benchmarks import undeclared_design, undeclared_held_out
from tests.tables import incomplete_tables

GROUPS = ("clusters", "series", "causes")
OPTIONS = {"n_resamples": 199, "progress": False}


def pasted(frame, result):
    """The test with the options that the doubt about undeclared structure names, if it has one."""
    found = re.search(r"are alike.*? pass (\w+=.*?)\.(?: |$)", " ".join(result.notes))
    return found and frame.mcar.test(**OPTIONS, **eval(f"dict({found[1]})"))


def run(case, fraction):
    """The seed is the checksum of the case's names, so it is not chosen."""
    rng = np.random.default_rng(zlib.crc32(f"{case.measure}{case.name}".encode()))
    for k in range(max(round(case.replications * fraction), 1)):
        if (frame := case.make(rng)) is None:
            continue
        try:
            result = frame.mcar.test(**OPTIONS, rng=rng)
        except pdmcar.NotTestableError:
            continue
        again = None if k % 5 else pasted(frame, result)
        yield {
            "measure": case.measure,
            "name": case.name,
            "rejected": 100 * (result.pvalue <= 0.05),
            "reliably": 100 * (result.pvalue <= 0.05 and result.reliable),
            "again": 100 * (again.pvalue <= 0.05) if again else np.nan,
        }


def rates(records, by):
    """Per cent rejected, rejected and reliable, and rejected by the call that was pasted."""
    table = records.groupby(by, sort=False).agg(
        runs=("rejected", "size"),
        rejected=("rejected", "mean"),
        reliably=("reliably", "mean"),
        pasted=("again", "count"),
        rejected_again=("again", "mean"),
    )
    return table.round(1).to_string()


def real():
    counts = Counter()
    for _, frame in incomplete_tables():
        try:
            result = frame.mcar.test(n_resamples=399, progress=False)
        except pdmcar.NotTestableError:
            continue
        told = " ".join(result.notes)
        counts["tested"] += 1
        counts["rejected"] += result.pvalue <= 0.05
        counts["doubted"] += " are alike" in told
        counts["absent rows"] += "add_absent_rows" in told
        counts["two kinds of row"] += "two kinds of row" in told
    print(dict(counts))


def cost():
    rng = np.random.default_rng(0)
    patient = np.repeat(np.arange(1000), 40)
    values = rng.normal(size=(1000, 30))[patient] + rng.normal(size=(40_000, 30))
    lacking = rng.random(values.shape) < rng.beta(1, 9, (1000, 30))[patient]
    panel = pd.DataFrame(values).mask(lacking).assign(id=patient, visit=np.arange(40_000) % 40)
    values = rng.normal(size=(1_000_000, 10))
    tall = pd.DataFrame(values).mask(rng.random(values.shape) < expit(-2 + values[:, :1]))
    for name, frame in (("40,000 × 32 panel", panel), ("1,000,000 × 10", tall)):
        seconds = []
        for call in (partial(frame.mcar.test, progress=False), frame.describe):
            runs = []
            for _ in range(3):
                start = time.process_time()
                call()
                runs.append(time.process_time() - start)
            seconds.append(min(runs))
        print(f"{name}: {seconds[0]:.3f} s, {seconds[0] / seconds[1]:.1f} times describe()")


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--groups", nargs="*", choices=GROUPS, default=GROUPS)
    parser.add_argument("--fraction", type=float, default=1.0, help="of the replications")
    parser.add_argument("--cases", action="store_true", help="print each case")
    for flag in ("--design", "--real", "--cost"):
        parser.add_argument(flag, action="store_true")
    options = parser.parse_args()
    warnings.simplefilter("ignore", pdmcar.MCARWarning)
    for group in options.groups:
        cases = getattr(undeclared_design if options.design else undeclared_held_out, group)()
        records = pd.DataFrame([row for case in cases for row in run(case, options.fraction)])
        if options.cases:
            print(rates(records, ["measure", "name"]))
        print(rates(records, "measure"), flush=True)
    if options.real:
        real()
    if options.cost:
        cost()


if __name__ == "__main__":
    main()
