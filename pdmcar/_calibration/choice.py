"""Which calibration serves a method on a table, and when its p-value may be wrong."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property
from typing import Final

from pdmcar._calibration.moves.exchange import Exchange
from pdmcar._calibration.moves.move import Move
from pdmcar._calibration.moves.permutation import Permutation
from pdmcar._calibration.moves.shift import LONGER, Shift
from pdmcar._calibration.moves.slide import Slide
from pdmcar._calibration.search.features import Features
from pdmcar._calibration.serial import serial_doubts
from pdmcar._methods import METHODS, doubts
from pdmcar._methods.doubts import Doubt
from pdmcar._methods.method import Method
from pdmcar._moments.lags import Lags
from pdmcar._moments.sums import Moments
from pdmcar._table.table import Table
from pdmcar._types import Bools, Floats

MOVES: Final[dict[str, type[Move]]] = {"permutation": Permutation, "shift": Shift}
CALIBRATIONS: Final = ("asymptotic", *MOVES, "auto")


def require_calibration(method: type[Method], calibration: str, roles: list[str]) -> None:
    """`roles` are those of "given", "cluster" and "time" that were passed."""
    able = " or ".join(repr(name) for name, other in METHODS.items() if other.resamples)
    if calibration in MOVES and not method.resamples:
        raise ValueError(
            f"calibration={calibration!r} works with method {able}. "
            f"Method {method.name!r} has only calibration='asymptotic'."
        )
    if calibration == "asymptotic" and method.searches_shapes:
        raise ValueError(f"Method {method.name!r} has no χ² limit. Use calibration='auto'.")
    for role in ("cluster", "given"):
        if role in roles and not method.resamples:
            raise ValueError(f"{role}= works with method {able}, not {method.name!r}.")
    if "cluster" in roles or "given" in roles:
        role = "cluster" if "cluster" in roles else "given"
        if calibration not in ("auto", "permutation" if role == "cluster" else "shift"):
            raise ValueError(f"{role}= works with calibration='auto', not {calibration!r}.")


@dataclass
class Calibrator:
    method: Method
    calibration: str
    features: Features | None = None  # if the rows are at hand
    table: Table | None = None  # those rows as the method saw them
    lags: Lags | None = None
    ordered: bool = False  # in time or in space
    ranked: Moments | None = None  # of ranks within partitions

    @classmethod
    def of_table(cls, method: Method, calibration: str, table: Table) -> Calibrator:
        """For independent rows."""
        features = Features(table, method.sample, method.searches_shapes)
        return cls(method, calibration, features, table)

    @cached_property
    def serial(self) -> list[Doubt]:
        found = serial_doubts(self.method.sample, self.lags) if self.lags else []
        if found and self._neighbourly and (few := self._neighbourly.doubts()):
            return [doubt._replace(remedy=few[0].remedy or LONGER) for doubt in found]
        return found

    @property
    def dependence(self) -> list[Doubt]:
        """Why rows that are ordered in time or space do not count as independent."""
        return self.serial if self.ordered else []

    @cached_property
    def chi2_doubts(self) -> list[Doubt]:
        """Why the method's statistic may not be χ² under MCAR."""
        return self.method.doubts() + self.dependence

    @property
    def has_chi2(self) -> bool:
        adjusted = self.features is not None and self.features.adjustment is not None
        return not (adjusted or self.method.searches_shapes or isinstance(self.move, Exchange))

    def trusted_columns(self, z_kurtosis: Floats) -> Bools:
        """For each indicator, whether χ² holds for its own test and for its pairs."""
        is_series = self.ordered or isinstance(self.move, Shift)
        collinear = doubts.collinearity_doubts(self.method.omega.correlation)
        doubted = collinear or (is_series and self.serial) or not self.has_chi2
        return doubts.trusted_columns(self.method.sample, z_kurtosis) & (not doubted)

    @cached_property
    def move(self) -> Move | None:
        """The move that was asked for, or that rows which belong together need."""
        if self.table is None or self.calibration == "asymptotic" or not self.method.resamples:
            return None
        if self.table.timeline.clusters is not None:
            return Exchange(self.table)
        if self.calibration != "auto":
            return MOVES[self.calibration](self.table)
        shift = self._neighbourly
        return shift if shift and self.dependence and not shift.doubts() else None

    def doubts(self, calibration: str) -> list[Doubt]:
        """Why a p-value from this calibration may be wrong."""
        if calibration == "asymptotic":
            return self.chi2_doubts
        return self.move.doubts() if self.move and not self.move.independent else self.dependence

    @property
    def _neighbourly(self) -> Move | None:
        if self.table is None:
            return None
        return Slide(self.table) if self.table.timeline.grid else Shift(self.table)
