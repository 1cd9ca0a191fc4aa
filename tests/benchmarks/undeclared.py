"""Structure that was not declared

A bare test with 199 resamples is run on tables whose clusters or time it is not told of. Each
cluster loses values at a rate of its own, and each series has outages at random times. Under true
MCAR, a result that is both rejected and reliable is a false alarm. Under a true cause it is the
right answer.

A tested label on which the missingness depends is a cause. So where a table's clusters are named by
such a label, that column is excluded. After every fifth run that is doubted, the test is rerun with
the note's options. The rule was designed on the "design" tables and on generated ones. Its levels,
and its treatment of rare levels and of panels, were changed after a first run on the held-out
tables.
"""

import zlib

import numpy as np
import pandas as pd

import pdmcar
from tests.benchmarks import undeclared_cases as cases
from tests.benchmarks.common import Figure, in_parallel, scaled, some

OPTIONS = {"n_resamples": 199, "progress": False}


def trials(case):
    """Each run's p-value, its flag and its remedy's p-value. The case's names give the seed."""
    rng, records = np.random.default_rng(zlib.crc32(f"{case.measure}{case.name}".encode())), []
    for k in range(case.replications):
        if (made := case.make(rng)) is None:
            continue
        frame, options = made
        try:
            result = frame.mcar.test(**OPTIONS, **options, rng=rng)
        except pdmcar.NotTestableError:
            continue
        again = np.nan
        remedies = [note.options for note in result.notes if note.code.startswith("undeclared")]
        if remedies and k % 5 == 0:
            rest = {} if "cluster" in remedies[0] else options
            again = frame.mcar.test(**OPTIONS, **rest | remedies[0]).pvalue
        records.append((case.measure, result.pvalue, result.reliable, again))
    return records


def outcomes(chosen, scale):
    chosen = [c._replace(replications=scaled(c.replications, scale)) for c in some(chosen, scale)]
    records = [record for found in in_parallel(trials, chosen, scale) for record in found]
    return pd.DataFrame(records, columns=["case", "pvalue", "reliable", "again"])


def rates(section, runs, target):
    for case, of in runs.groupby("case", sort=False):
        yield Figure(section, case, "Rejected at 5%", (of["pvalue"] < 0.05).mean(), len(of), "%")
        for level, bounds in ((0.05, target(case)), (0.01, {})):
            share = ((of["pvalue"] < level) & of["reliable"]).mean()
            yield Figure(section, case, f"Reliably at {level:.0%}", share, len(of), "%", **bounds)


def run(scale):
    nulls = outcomes([*cases.real_clusters(), *cases.generated_clusters(), *cases.series()], scale)
    yield from rates(
        "True MCAR", nulls, lambda case: {"most": 0.08 if "shuffled" in case else 0.07}
    )
    causes = outcomes(cases.causes(), scale)
    yield from rates("True causes", causes, lambda case: {"least": 0.47 if "both" in case else 0.9})
    again = nulls["again"].dropna()
    case = "True MCAR, tested again with the options of its doubt"
    yield Figure("The remedy", case, "Rejected at 5%", (again < 0.05).mean(), len(again), "%")
