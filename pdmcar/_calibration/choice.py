"""The one place where a test gets its route, and its p-value."""

from __future__ import annotations

from typing import Final

from pdmcar._calibration.calibration import MOVES, Calibration
from pdmcar._calibration.given.confirmation import confirmed
from pdmcar._calibration.routes.chi2 import PlainChiSquared, ReliableChiSquared
from pdmcar._calibration.routes.closed import ClosedForm, ExactBound
from pdmcar._calibration.routes.clusters import ManyClusters
from pdmcar._calibration.routes.given import GivenColumns
from pdmcar._calibration.routes.resampled import MovedSearch, MovedStatistic, PermutedSearch
from pdmcar._calibration.routes.route import PValue, Route
from pdmcar._calibration.second.both import with_second_tests
from pdmcar._calibration.second.empty import of_empty_rows
from pdmcar._methods import METHODS
from pdmcar._methods.method import Method

CALIBRATIONS: Final = ("asymptotic", *MOVES, "auto")

# In the order in which they are tried. docs/calibration.md has the same list.
ROUTES: Final[tuple[type[Route], ...]] = (
    PlainChiSquared,
    MovedStatistic,
    ManyClusters,
    MovedSearch,
    GivenColumns,
    ReliableChiSquared,
    ClosedForm,
    ExactBound,
    PermutedSearch,
)


def choose_route(calibration: Calibration) -> Route:
    """The first route that applies. The last one always does."""
    return next(route for route in (kind(calibration) for kind in ROUTES) if route.applies())


def infer(calibration: Calibration) -> tuple[Route | None, PValue]:
    """Without a column whose missingness can be tested, only whole rows are left to test."""
    if not calibration.method.whole.tested.any():
        return None, of_empty_rows(calibration)
    return calibrate(calibration)


def calibrate(calibration: Calibration) -> tuple[Route, PValue]:
    route = choose_route(calibration)
    pvalue = confirmed(calibration, route.pvalue(), _searching_route)
    return route, with_second_tests(calibration, pvalue.coherent())


def _searching_route(calibration: Calibration) -> Route:
    """A method's own statistic does not look at the features, so the search stands in for it."""
    route = choose_route(calibration)
    return MovedSearch(calibration) if isinstance(route, MovedStatistic) else route


def require_calibration(method: type[Method], calibration: str, roles: list[str]) -> None:
    """`roles` are those of "given", "cluster" and "time" that were passed."""
    able = " or ".join(repr(name) for name, other in METHODS.items() if other.resamples)
    if calibration in MOVES and not method.resamples:
        raise ValueError(
            f"calibration={calibration!r} works with method {able}. "
            f"Method {method.name!r} has only calibration='asymptotic'."
        )
    if calibration == "asymptotic" and not method.has_limit():
        raise ValueError(f"Method {method.name!r} has no χ² limit. Use calibration='auto'.")
    for role in ("cluster", "given"):
        if role in roles and not method.resamples:
            raise ValueError(f"{role}= works with method {able}, not {method.name!r}.")
    if "cluster" in roles or "given" in roles:
        role = "cluster" if "cluster" in roles else "given"
        if calibration not in ("auto", "permutation" if role == "cluster" else "shift"):
            raise ValueError(f"{role}= works with calibration='auto', not {calibration!r}.")
