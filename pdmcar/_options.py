"""The options of a test and of a check. Each is declared here, with its default and validation.

The hosts repeat the names in explicit signatures, and tests hold those to these declarations.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass, fields
from typing import Any, Final, Literal, Self, TypeAlias, get_args

import pandas as pd

from pdmcar._arguments import (
    Seed,
    Selection,
    choice,
    fraction,
    generator,
    selection,
    settle,
    whole_number,
)
from pdmcar._methods import METHODS
from pdmcar._methods.method import Method

MethodName: TypeAlias = Literal["An2", "omnibus", "An", "An1", "little"]
CalibrationName: TypeAlias = Literal["auto", "asymptotic", "permutation", "shift"]
TransformName: TypeAlias = Literal["rank", "square", "bins"]
Transform: TypeAlias = TransformName | Callable[[pd.DataFrame], pd.DataFrame] | None
OnUntestable: TypeAlias = Literal["raise", "warn", "pass"]
CovarianceKind: TypeAlias = Literal["covariance", "correlation", "z"]
PlotKind: TypeAlias = Literal["matrix", "patterns", "covariances", "dependence", "overlap"]

TRANSFORMS: Final = get_args(TransformName)
COVARIANCE_KINDS: Final = get_args(CovarianceKind)
PLOT_KINDS: Final = get_args(PlotKind)
ROLES: Final = ("given", "cluster", "time")


@dataclass(frozen=True)
class Options:
    @classmethod
    def among(cls, arguments: Mapping[str, Any]) -> Self:
        """These options out of a function's `locals()`, so that no host lists them twice."""
        return cls(**{field.name: arguments[field.name] for field in fields(cls)})


@dataclass(frozen=True)
class Testing(Options):
    """Which test is run, and how its p-value is found."""

    method: str = "An2"
    calibration: str = "auto"
    n_resamples: int = 1999
    rng: Seed = 0
    transform: Transform = None
    given: Selection = None
    cluster: Selection = None
    time: Selection = None
    progress: bool | None = None

    def __post_init__(self) -> None:
        settle(self, "method", choice("method", self.method, list(METHODS)))
        settle(
            self, "calibration", choice("calibration", self.calibration, get_args(CalibrationName))
        )
        settle(self, "n_resamples", whole_number("n_resamples", self.n_resamples, least=1))
        if self.transform is not None and not callable(self.transform):
            settle(self, "transform", choice("transform", self.transform, TRANSFORMS))
        for role in ROLES:
            settle(self, role, selection(role, getattr(self, role)))
        self._require_calibration()
        if not isinstance(self.rng, int) or self.rng:
            generator(self.rng)
        if self.progress not in (None, True, False):
            raise TypeError(f"progress must be True, False or None, not {self.progress!r}.")

    @property
    def roles(self) -> dict[str, Any]:
        """The labels that `given`, `cluster` and `time` name, where they name any."""
        named = {role: getattr(self, role) for role in ROLES}
        return {role: labels for role, labels in named.items() if labels not in (None, [], ())}

    @property
    def kind(self) -> type[Method]:
        return METHODS[self.method]

    def _require_calibration(self) -> None:
        """Refuse a method or a calibration that cannot honour the other options."""
        method, calibration, roles = self.kind, self.calibration, self.roles
        able = " or ".join(repr(name) for name, other in METHODS.items() if other.resamples)
        if calibration in ("permutation", "shift") and not method.resamples:
            raise ValueError(
                f"calibration={calibration!r} works with method {able}. "
                f"Method {method.name!r} has only calibration='asymptotic'."
            )
        if calibration == "asymptotic" and not method.has_limit():
            raise ValueError(f"Method {method.name!r} has no χ² limit. Use calibration='auto'.")
        for role, move in (("cluster", "permutation"), ("given", "shift")):
            if role not in roles:
                continue
            if not method.resamples:
                raise ValueError(f"{role}= works with method {able}, not {method.name!r}.")
            if calibration not in ("auto", move):
                raise ValueError(f"{role}= works with calibration='auto', not {calibration!r}.")
            break


@dataclass(frozen=True)
class Checking(Options):
    """When a check fails."""

    alpha: float = 0.01
    min_effect: float = 0.0
    on_untestable: str = "raise"

    def __post_init__(self) -> None:
        settle(self, "alpha", fraction("alpha", self.alpha, ends=False))
        settle(self, "min_effect", fraction("min_effect", self.min_effect))
        allowed = get_args(OnUntestable)
        settle(self, "on_untestable", choice("on_untestable", self.on_untestable, allowed))

    @property
    def least_resamples(self) -> int:
        """Enough for twenty p-values below alpha; for a tiny alpha, two, within reason."""
        return math.ceil(min(max(min(20 / self.alpha, 1e5), 2 / self.alpha), 2e6)) - 1


TEST: Final = Testing()
