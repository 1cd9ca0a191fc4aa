"""Size and power under `given`

The hard case is a tested column that follows the same rule of the given columns as the missingness.
In the generated tables s is such a rule of the standard normal columns a, b and c. A tested column
is s + 0.3 e, and another is missing with log odds −2.2 + 2.6 s. Up to three columns are given, and
those that the rule does not use are idle. The further cause adds 0.6 e to the log odds.

The real tables are those that the calibration was not designed on. Two new columns go missing by
the given ones, along a line, a curve and a product of their ranks. The further cause there adds 0.7
times a normal column to the log odds. Times are processor time on one core.
"""

import time
import zlib
from functools import partial
from typing import NamedTuple

import numpy as np

import pdmcar
from tests import frames, shared_rules, structured
from tests.benchmarks.common import Figure, half_of_real_tables, in_parallel, scaled, some
from tests.shared_rules import FURTHER_RULES, RULES, following, pension

MAIN_RULES = {
    "step": "a > 0.4",
    "corner": "a > 0 and b > 0.3",
    "product": "tanh(a b)",
    "sum": "a + b > 0.5",
}


class Case(NamedTuple):
    section: str
    name: str
    makers: list  # they take turns: each makes a table and its options from (rng, cause=)
    runs: int  # of the true null; the further cause gets a quarter of them
    options: dict = {}  # noqa: RUF012
    cause: float = 0.6


def of_rules(rules, **options):
    """Each rule with each number of given columns, up to three, that it allows."""
    least = {rule: (RULES | FURTHER_RULES)[rule][0] for rule in rules}
    return [
        partial(following, rule=rule, **{"given": given} | options)
        for given in (3, 2, 1)
        for rule in rules
        if given >= least[rule]
    ]


def real_table(rng, cause, frame, given, n):
    frame, names = structured.by_given(frame, rng, given, cause, n)
    return frame, {"given": names}


def cases(scale):
    more = [rule for rule in RULES if rule not in MAIN_RULES]
    for n, runs in ((500, 160), (4000, 60)):
        section = f"Rules of the given columns, in {n:,} rows"
        for rule, name in MAIN_RULES.items():
            yield Case(section, name, of_rules([rule], n=n), runs)
        yield Case(section, "Five more, such as a band and a ring", of_rules(more, n=n), runs)
        held_out = of_rules(FURTHER_RULES, n=n)
        yield Case(section, "Seven that played no part in the design", held_out, runs)

    setting = partial(Case, "Other settings", runs=80)
    yield setting("Omnibus", of_rules(MAIN_RULES), options={"method": "omnibus"})
    yield setting("The tested column is s exp(e), like a pension", of_rules(MAIN_RULES, x=pension))
    yield setting("60 clusters", [shared_rules.in_clusters])
    yield setting("300 clusters", [partial(shared_rules.in_clusters, clusters=300)])
    yield setting("A series", [shared_rules.in_series])
    yield setting("A panel", [shared_rules.in_panel])
    yield setting("A step that differs by a label", [shared_rules.by_label])
    families = [partial(shared_rules.in_families, numbered=numbered) for numbered in (False, True)]
    yield setting("A label or a number for each of 400 families of three", families)
    yield setting("Ten given numbers in 300 rows, the limit", of_rules(MAIN_RULES, n=300, given=10))

    real = half_of_real_tables(held_out=True, scale=scale).values()
    for name, given, n, runs in [
        ("One given column", 1, 600, 120),
        ("Three given columns", 3, 600, 120),
        ("Three given columns, drawn to 100,000 rows", 3, scaled(100_000, scale, 600), 12),
    ]:
        makers = [partial(real_table, frame=frame, given=given, n=n) for frame in real]
        yield Case("Real tables", name, makers, runs, cause=0.7)


def pvalues(case, cause, runs):
    """The seed is the checksum of the case's names, so it is not chosen."""
    rng = np.random.default_rng(zlib.crc32(f"{case.section}{case.name}{cause}".encode()))
    found = []
    for k in range(runs):
        frame, roles = case.makers[k % len(case.makers)](rng, cause=cause)
        if frame is None:  # a real table with too few usable columns
            continue
        options = {"n_resamples": 199, "rng": rng, "progress": False} | roles | case.options
        try:
            found.append(frame.mcar.test(**options).pvalue)
        except pdmcar.NotTestableError:
            continue
    return np.array(found)


def measure(case, scale):
    null = pvalues(case, 0.0, scaled(case.runs, scale))
    return null, pvalues(case, case.cause, scaled(case.runs / 4, scale))


def rates(section, name, null, with_cause, *, with_targets=False):
    for level, target in ((0.05, 0.07), (0.01, 0.02)):
        size, most = np.mean(null <= level), target if with_targets else None
        yield Figure(section, name, f"False alarms at {level:.0%}", size, len(null), "%", most=most)
    power = np.mean(with_cause <= 0.05)
    yield Figure(section, name, "Cause found at 5%", power, len(with_cause), "%")


def seconds(call, rounds=1):
    """The least processor time."""
    times = []
    for _ in range(rounds):
        start = time.process_time()
        call()
        times.append(time.process_time() - start)
    return min(times)


def speed(scale):
    n = scaled(1_000_000, scale, 5000)
    passing = frames.normal(n, 10, 5)
    failing = passing.assign(x9=passing["x9"].mask(passing["x3"] > 2))
    cov = max(seconds(passing.cov, rounds=3), 1e-6)
    for name, frame, most in (("a pass", passing, 10), ("a rejection to confirm", failing, 25)):
        test = partial(frame.mcar.test, given=["x0", "x1", "x2"], progress=False)
        case = f"{n:,} × 10 with three given numbers, and {name}"
        yield Figure("Speed", case, "Time", seconds(test, 2) / cov, unit="× cov()", most=most)

    n, rng = scaled(100_000, scale, 8000), np.random.default_rng(0)
    levels = np.array([f"L{k}" for k in range(250)])
    labels = {f"l{j}": rng.choice(levels, n) for j in range(20)}
    test = partial(frames.normal(n, 4, 4).assign(**labels).mcar.test, given=list(labels))
    yield Figure("Speed", f"20 labels of 250 levels in {n:,} rows", "Time", seconds(test), unit="s")


def run(scale):
    chosen = some(cases(scale), scale)
    measured = in_parallel(partial(measure, scale=scale), chosen, scale)
    for case, (null, with_cause) in zip(chosen, measured, strict=True):
        yield from rates(case.section, case.name, null, with_cause)
    pooled = map(np.concatenate, zip(*measured, strict=True))
    yield from rates("All of these together", "All runs", *pooled, with_targets=True)
    yield from speed(scale)
