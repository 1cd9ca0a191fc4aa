"""When the paper's χ² p-value holds

All of these use `calibration="asymptotic"`. The real tables are those that the calibration was not
designed on, and four on which χ² is known to fail. Each is made truly MCAR by drawing its complete
rows under its own patterns of missingness. The series are AR(1), with outages of about ten steps
that have nothing to do with their values. The other tables are normal unless they say otherwise,
and most have the paper's two complete and three incomplete columns.
"""

import zlib
from collections.abc import Callable
from functools import partial
from typing import NamedTuple

import numpy as np
import pandas as pd

import pdmcar
from tests import frames, planted
from tests.benchmarks.common import Figure, half_of_real_tables, in_parallel, scaled, some
from tests.tables import load, with_plain_holes

HARD_TABLES = (
    "Stat2Data/Caterpillars",
    "Stat2Data/MathPlacement",
    "dslabs/nyc_regents_scores",
    "openintro/cia_factbook",
)
HOLDS, EDGES, FAILS = "Where it holds", "Just inside each limit of `reliable`", "Where it fails"
TRANSFORMS, REAL = "Under a transform, in 400 rows", "Real tables"


class Case(NamedTuple):
    section: str
    name: str
    make: Callable  # from rng= to a table
    runs: int = 250
    options: dict = {}  # noqa: RUF012


def correlated_holes(rng):
    frame = pdmcar.simulation.sample("normal_correlated", 300, 5, rng=rng)
    frame = frame.mcar.ampute("mcar", 0.15, columns=["x3", "x4"], rng=rng)
    return frame.mcar.ampute("correlated", 0.15, columns="x5", controls="x4", rho=0.8, rng=rng)


def dropout(rng):
    """Monotone missingness, under which nearly collinear variables do the most harm."""
    frame = frames.normal(300, 5, 0, correlation=0.95, rng=rng)
    return frame.mask(rng.random((300, 1)) < [0, 0, 0.1, 0.2, 0.3])


def log_normal(rng, **options):
    return np.exp(frames.normal(rng=rng, **options))


def seldom_observed(rng):
    frame = frames.normal(500, 3, 1, rate=0.3, correlation=0.2, rng=rng)
    return frame.assign(x0=frame["x0"].where(frame.index < 22))


def generated():
    normal = partial(frames.normal, rate=0.15)
    yield Case(HOLDS, "Independent values, 300 rows", normal, 400)
    yield Case(HOLDS, "Correlation 0.95", partial(normal, correlation=0.95), 400)
    yield Case(HOLDS, "Mean 1, correlated missingness", correlated_holes, 400)

    related = partial(frames.normal, rate=0.2, correlation=0.5)
    yield Case(EDGES, "50 rows", partial(related, n=50))
    yield Case(EDGES, "df is half of 100 rows", partial(related, n=100, d=8, incomplete=7))
    yield Case(EDGES, "22 values of one variable", seldom_observed)
    yield Case(EDGES, "Correlation 0.97", partial(normal, correlation=0.97))
    yield Case(EDGES, "Correlation 0.95, with dropout", dropout)
    yield Case(EDGES, "Log-normal values, 4,000 rows", partial(log_normal, n=4000))

    yield Case(FAILS, "A series with φ = 0.9", frames.series, 50)
    yield Case(FAILS, "The same, by Little's test", frames.series, 50, {"method": "little"})
    yield Case(FAILS, "Log-normal values, 100 rows", partial(log_normal, n=100, rate=0.05))

    null = partial(frames.normal, n=400, d=3, incomplete=1, rate=0.13)
    for transform in (None, "square", "bins"):
        name, options = f"`transform={transform!r}`", {"transform": transform}
        yield Case(TRANSFORMS, f"{name}, true MCAR", null, 250, options)
        extremes = frames.holes_at_extremes
        yield Case(TRANSFORMS, f"{name}, missing at both extremes", extremes, 50, options)


def real(scale):
    tables = half_of_real_tables(held_out=True, scale=scale)
    for name in some(HARD_TABLES, scale):
        tables[name] = with_plain_holes(planted.without_many_levels(load(name)))
    for name, frame in tables.items():
        yield Case("An2", name, partial(planted.null, frame), 24)
        yield Case("Little's test", name, partial(planted.null, frame), 6, {"method": "little"})


def measure(case, scale):
    """A row for each run. The seed is the checksum of the case's name, so it is not chosen."""
    rng, rows = np.random.default_rng(zlib.crc32(case.name.encode())), []
    for _ in range(scaled(case.runs, scale)):
        try:
            result = case.make(rng=rng).mcar.test(calibration="asymptotic", **case.options)
        except pdmcar.NotTestableError:
            continue
        rows.append({"pvalue": result.pvalue, "reliable": result.reliable})
        if case.section == HOLDS:
            rows[-1]["pair"] = result.pairs["pvalue_adjusted"].min()
            rows[-1]["column"] = result.per_column["pvalue_adjusted"].min()
    return pd.DataFrame(rows, columns=["pvalue", "reliable", "pair", "column"], dtype=float)


def rates(section, name, runs):
    shares = {"Rejected at 5%": runs["pvalue"] <= 0.05, "At 1%": runs["pvalue"] <= 0.01}
    if section == HOLDS:
        shares["Any adjusted pair at 5%"] = runs["pair"] <= 0.05
        shares["Any adjusted column at 5%"] = runs["column"] <= 0.05
    elif section != TRANSFORMS:
        shares["Reliable"] = runs["reliable"]
    for label, share in shares.items():
        yield Figure(section, name, label, share.mean(), len(runs), "%")


def run(scale):
    made, drawn = some(generated(), scale), list(real(scale))
    measured = in_parallel(partial(measure, scale=scale), made + drawn, scale)
    for case, runs in zip(made, measured, strict=False):
        yield from rates(case.section, case.name, runs)
    by_method = pd.concat(measured[len(made) :], keys=[case.section for case in drawn])
    for method, runs in by_method.groupby(level=0):
        yield from rates(REAL, method, runs)
        trusted = runs["pvalue"][runs["reliable"] == 1] <= 0.05
        label = "Rejected at 5% where reliable"
        yield Figure(REAL, method, label, trusted.mean(), len(trusted), "%")
