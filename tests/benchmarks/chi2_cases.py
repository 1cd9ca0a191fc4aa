"""The cases of the χ² benchmark. Each makes a fresh frame from a generator."""

import warnings
from collections.abc import Callable
from functools import partial
from typing import NamedTuple

import numpy as np

import pdmcar
from tests import frames
from tests.tables import incomplete_tables, under_own_holes, with_plain_holes

# Tables on which χ² is known to fail. They are run whether or not the rule picks them.
HARD_TABLES = (
    "Stat2Data/Caterpillars",
    "Stat2Data/MathPlacement",
    "dslabs/nyc_regents_scores",
    "openintro/cia_factbook",
)


class Case(NamedTuple):
    group: str
    name: str
    make: Callable
    tests: tuple = ("chi2", "little")
    replications: int = 1000
    transform: str | None = None


def real_tables():
    """Every second eligible table, in order of name, and the hard ones."""
    eligible, hard, seen = {}, {}, set()
    for name, frame in incomplete_tables():
        if name in HARD_TABLES:
            hard[name] = with_plain_holes(frame)
        if 50 <= len(frame) <= 2000 and frame.shape[1] <= 20:
            frame = with_plain_holes(frame)
            holes = frame.isna().to_numpy().tobytes()
            if holes not in seen and _eligible(frame):
                seen.add(holes)
                eligible[name] = frame
    for name, frame in (dict(list(eligible.items())[::2]) | hard).items():
        yield Case("table", name, partial(under_own_holes, frame))


def _eligible(frame):
    """Two or more incomplete columns, 30 or more complete rows, and at most 30 variables."""
    if frame.isna().any().sum() < 2 or len(frame.dropna()) < 30:
        return False
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", pdmcar.MCARWarning)
        try:
            frame.mcar.test(calibration="asymptotic")
        except pdmcar.NotTestableError:
            return False
        return len(frame.mcar.covariances()) <= 30


def _normal(rng, **options):
    return frames.normal(rng=rng, **options)


def _series(rng, **options):
    return frames.series(rng=rng, **options)


def _noisy_series(rng):
    frame = frames.series(phi=0.97, rng=rng)
    return frame + 0.7 * rng.standard_normal(frame.shape)


def _correlated_holes(rng):
    frame = pdmcar.simulation.sample("normal_correlated", 300, 5, rng=rng)
    frame = frame.mcar.ampute("mcar", 0.15, columns=["x3", "x4"], rng=rng)
    return frame.mcar.ampute("correlated", 0.15, columns="x5", controls="x4", rho=0.8, rng=rng)


def _paper_mar(rng, mechanism, n, rate, distribution="normal"):
    frame = pdmcar.simulation.sample(distribution, n, 5, rng=rng)
    targets, controls = ["x3", "x4", "x5"], ["x1", "x2", "x1"]
    return frame.mcar.ampute(mechanism, rate, columns=targets, controls=controls, rng=rng)


def _sorted(rng):
    return _paper_mar(rng, "mar_rank", 200, 0.15).sort_values("x1", ignore_index=True)


def _skewed_and_wide(rng):
    return np.exp(frames.normal(150, 75, 75, correlation=0.5, rng=rng))


def _dropout(rng, correlation):
    """Monotone holes, under which nearly collinear variables do the most harm."""
    frame = frames.normal(300, 5, 0, correlation=correlation, rng=rng)
    return frame.mask(rng.random((300, 1)) < [0, 0, 0.1, 0.2, 0.3])


def _log_normal(rng, n):
    return np.exp(frames.normal(n, rng=rng))


def _tall_and_skewed(rng):
    frame = np.exp(frames.normal(20_000, 4, 2, correlation=0.5, rng=rng))
    return frame.assign(x1=frame["x1"].where(frame.index >= 3))


def _seldom_observed(rng):
    frame = frames.normal(500, 4, 2, correlation=0.5, rng=rng)
    return frame.assign(x0=frame["x0"].where(frame.index < 22))


def _edges():
    """Frames just inside each condition of `reliable`."""
    for name, make in {
        "50 rows": partial(_normal, n=50, rate=0.2, correlation=0.5),
        "df = n / 2, n = 100": partial(
            _normal, n=100, d=8, incomplete=7, rate=0.2, correlation=0.5
        ),
        "df = n / 2, n = 800": partial(
            _normal, n=800, d=20, incomplete=20, rate=0.3, correlation=0.5
        ),
        "22 observed values": _seldom_observed,
        "correlation 0.97": partial(_normal, rate=0.15, correlation=0.97),
        "correlation 0.95, dropout": partial(_dropout, correlation=0.95),
        "log-normal, n = 2,000": partial(_log_normal, n=2000),
    }.items():
        yield Case("edge", name, make, ("chi2",))


def generated():
    yield from _edges()
    chi2 = ("chi2",)
    yield Case("2X3Y", "independent", partial(_normal, rate=0.15), chi2, 2000)
    yield Case(
        "2X3Y", "correlation 0.95", partial(_normal, rate=0.15, correlation=0.95), chi2, 2000
    )
    yield Case("2X3Y", "mean 1, correlated holes", _correlated_holes, chi2, 2000)
    yield Case("2X3Y", "2,000 rows", partial(_normal, n=2000), chi2)
    yield Case(
        "2X3Y", "correlation 0.999, n = 200", partial(_normal, n=200, correlation=0.999), chi2
    )
    yield Case("2X3Y", "n = 30", partial(_normal, n=30, rate=0.15), chi2)

    yield Case("edge", "20,000 log-normal rows, a column with 3 holes", _tall_and_skewed, chi2)

    yield Case("series", "AR(1), φ = 0.9", _series)
    yield Case(
        "series",
        "φ = 0.9, correlated, all with gaps",
        partial(_series, incomplete=4, correlation=0.6),
    )
    yield Case("series", "φ = 0.97 plus noise", _noisy_series)
    yield Case("series", "φ = 0.5, n = 200", partial(_series, phi=0.5, n=200))

    wide = partial(_normal, correlation=0.5)
    yield Case("wide", "150 × 75", partial(wide, n=150, d=75, incomplete=75), chi2, 200)
    yield Case("wide", "150 × 75, log-normal", _skewed_and_wide, chi2, 200)
    yield Case(
        "wide",
        "900 × 50, half missing",
        partial(wide, n=900, d=50, incomplete=50, rate=0.5),
        chi2,
        200,
    )

    for mechanism, n, rate in [
        ("mar_1_to_x", 100, 0.09),
        ("mar_rank", 100, 0.24),
        ("mar_rank", 300, 0.09),
    ]:
        for distribution in ("normal", "normal_correlated"):
            make = partial(
                _paper_mar, mechanism=mechanism, n=n, rate=rate, distribution=distribution
            )
            name = f"{mechanism}, {distribution}, n = {n}, rate {rate}"
            yield Case("power", name, make, ("chi2", "permutation"))
    yield Case("power", "mar_rank, sorted by its control", _sorted, chi2)

    null = partial(_normal, n=400, d=3, incomplete=1, rate=0.13)
    for transform in (None, "square", "bins"):
        for name, make in (("size", null), ("holes at both extremes", frames.holes_at_extremes)):
            yield Case("transform", f"{transform}, {name}", make, chi2, transform=transform)
