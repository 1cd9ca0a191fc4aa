"""Which calibration serves a method on a table, and the p-value that it gives."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property
from typing import Final, NamedTuple

from pdmcar._arguments import Seed, generator
from pdmcar._calibration.moves.move import Move
from pdmcar._calibration.moves.permutation import Permutation
from pdmcar._calibration.moves.shift import LONGER, Shift
from pdmcar._calibration.resampling import Resampled, enough_exceedances, resample
from pdmcar._calibration.serial import serial_doubts
from pdmcar._encoding.table import Table
from pdmcar._methods import METHODS, doubts
from pdmcar._methods.doubts import Doubt
from pdmcar._methods.method import Method
from pdmcar._moments.lags import Lags
from pdmcar._tails import chi2_tail
from pdmcar._types import Bools, Floats

MOVES: Final[dict[str, type[Move]]] = {"permutation": Permutation, "shift": Shift}
CALIBRATIONS: Final = ("asymptotic", *MOVES, "auto")


def require_calibration(method: type[Method], calibration: str) -> None:
    if calibration in MOVES and not method.resamples:
        able = " or ".join(repr(name) for name, other in METHODS.items() if other.resamples)
        raise ValueError(
            f"calibration={calibration!r} works with method {able}. "
            f"Method {method.name!r} has only calibration='asymptotic'."
        )


class PValue(NamedTuple):
    value: float
    calibration: str = "asymptotic"
    resampled: Resampled | None = None


@dataclass
class Calibrator:
    method: Method
    calibration: str
    table: Table | None = None  # if the rows are at hand
    lags: Lags | None = None
    timed: bool = False

    @cached_property
    def serial(self) -> list[Doubt]:
        found = serial_doubts(self.method.sample, self.lags) if self.lags else []
        if self.table is not None and Shift(self.table).doubts():
            return [doubt._replace(remedy=LONGER) for doubt in found]
        return found

    @cached_property
    def chi2_doubts(self) -> list[Doubt]:
        """Why the method's statistic may not be χ² under MCAR."""
        return self.method.doubts() + (self.serial if self.timed else [])

    def trusted_columns(self, z_kurtosis: Floats) -> Bools:
        """For each indicator, whether χ² holds for its own test and for its pairs."""
        is_series = self.timed or isinstance(self.move, Shift)
        collinear = doubts.collinearity_doubts(self.method.omega.correlation)
        doubted = collinear or (is_series and self.serial)
        return doubts.trusted_columns(self.method.sample, z_kurtosis) & (not doubted)

    @cached_property
    def move(self) -> Move | None:
        if self.table is None or self.calibration == "asymptotic":
            return None
        if self.calibration != "auto":
            return MOVES[self.calibration](self.table)
        if not self.method.resamples or not self.chi2_doubts:
            return None
        shift = Shift(self.table)
        if self.timed and self.serial and not shift.doubts():
            return shift
        return Permutation(self.table)

    def pvalue(self, n_resamples: int, rng: Seed, least_resamples: int = 0) -> PValue:
        if self.move is None:
            return PValue(float(chi2_tail(*self.method.statistic[:2])))
        resampled = resample(
            self.method,
            self.move,
            n_resamples=max(n_resamples, least_resamples),
            stop_at=enough_exceedances(n_resamples),
            rng=generator(rng),
        )
        return PValue(resampled.pvalue, self.move.calibration, resampled)

    def doubts(self) -> list[Doubt]:
        """Why the p-value may be wrong."""
        if self.move is None:
            return self.chi2_doubts
        if self.timed and isinstance(self.move, Permutation):
            return self.serial
        return self.move.doubts()
