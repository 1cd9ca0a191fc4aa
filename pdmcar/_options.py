"""Every option's default and validation, once for all hosts."""

from __future__ import annotations

import math
from collections.abc import Callable, Hashable, Iterable, Mapping, Sequence
from dataclasses import dataclass
from numbers import Integral, Real
from typing import TYPE_CHECKING, Any, Final, TypeAlias, TypedDict

import numpy as np

if TYPE_CHECKING:
    import pandas as pd

METHODS: Final = ("An2", "An", "An1", "little")
RESAMPLED_METHODS: Final = ("An2", "An")
CALIBRATIONS: Final = ("asymptotic", "permutation", "shift", "auto")
TRANSFORMS: Final = ("rank", "square", "bins")
COVARIANCE_KINDS: Final = ("covariance", "correlation", "z")
PLOT_KINDS: Final = ("matrix", "patterns", "covariances")

Seed: TypeAlias = "int | np.random.Generator | np.random.SeedSequence | None"
Transform: TypeAlias = "str | Callable[[pd.DataFrame], pd.DataFrame] | None"
Selection: TypeAlias = Hashable | Iterable[Hashable] | None


class ReadKeywords(TypedDict, total=False):
    """The keywords of every method that reads the holes. ``dim`` is for xarray only."""

    columns: Selection
    exclude: Selection
    missing_values: Iterable[Any] | Mapping[Any, Iterable[Any]] | None
    max_levels: int
    dim: Selection


@dataclass(frozen=True)
class Reading:
    """How a table is read."""

    columns: Any = None
    exclude: Any = None
    missing_values: Any = None
    max_levels: int = 50
    dim: Any = None

    @classmethod
    def of(cls, keywords: Mapping[str, Any]) -> Reading:
        for name in keywords:
            if name not in ReadKeywords.__annotations__:
                raise TypeError(
                    f"Unexpected keyword argument {name!r}. The keywords for reading a table "
                    f"are {', '.join(ReadKeywords.__annotations__)}."
                )
        return cls(**keywords)

    def __post_init__(self) -> None:
        _settle(self, "max_levels", whole_number("max_levels", self.max_levels, least=1))
        for name in ("columns", "exclude", "dim"):
            _settle(self, name, selection(name, getattr(self, name)))
        declared = self.missing_values
        if isinstance(declared, Mapping):
            _settle(self, "missing_values", {k: _values(v) for k, v in declared.items()})
        elif declared is not None:
            _settle(self, "missing_values", _values(declared))


@dataclass(frozen=True)
class Testing:
    """Which test is run, and how its p-value is found."""

    method: str = "An2"
    calibration: str = "asymptotic"
    n_resamples: int = 1999
    rng: Seed = None
    transform: Transform = None
    progress: bool | None = None

    def __post_init__(self) -> None:
        _settle(self, "method", choice("method", self.method, METHODS))
        _settle(self, "calibration", choice("calibration", self.calibration, CALIBRATIONS))
        _settle(self, "n_resamples", whole_number("n_resamples", self.n_resamples, least=1))
        if self.transform is not None and not callable(self.transform):
            _settle(self, "transform", choice("transform", self.transform, TRANSFORMS))
        if self.resamples_always and self.method not in RESAMPLED_METHODS:
            raise ValueError(
                f"calibration={self.calibration!r} works with method 'An2' or 'An'. "
                f"Method {self.method!r} has only calibration='asymptotic'."
            )
        if self.rng is not None:
            generator(self.rng)
        if self.progress not in (None, True, False):
            raise TypeError(f"progress must be True, False or None, not {self.progress!r}.")

    @property
    def resamples_always(self) -> bool:
        return self.calibration in ("permutation", "shift")


@dataclass(frozen=True)
class Checking:
    """When a check fails."""

    alpha: float = 0.01
    min_effect: float = 0.0
    on_untestable: str = "raise"

    def __post_init__(self) -> None:
        _settle(self, "alpha", fraction("alpha", self.alpha, ends=False))
        _settle(self, "min_effect", fraction("min_effect", self.min_effect))
        allowed = ("raise", "warn", "pass")
        _settle(self, "on_untestable", choice("on_untestable", self.on_untestable, allowed))

    @property
    def least_resamples(self) -> int:
        """Enough for twenty p-values below alpha; for a tiny alpha, two, within reason."""
        return math.ceil(min(max(min(20 / self.alpha, 1e5), 2 / self.alpha), 2e6)) - 1


def choice(name: str, value: object, allowed: Sequence[str]) -> str:
    """The allowed spelling of a word given in any letter case."""
    for word in allowed:
        if isinstance(value, str) and value.lower() == word.lower():
            return word
    raise ValueError(f"{name} must be one of {', '.join(map(repr, allowed))}, not {value!r}.")


def whole_number(name: str, value: object, *, least: int) -> int:
    if isinstance(value, bool) or not isinstance(value, Integral):
        raise TypeError(f"{name} must be a whole number, not {value!r}.")
    if int(value) < least:
        raise ValueError(f"{name} must be at least {least}, not {value!r}.")
    return int(value)


def fraction(name: str, value: object, *, ends: bool = True) -> float:
    if isinstance(value, bool) or not isinstance(value, Real):
        raise TypeError(f"{name} must be a number between 0 and 1, not {value!r}.")
    number = float(value)
    if not (0 <= number <= 1 if ends else 0 < number < 1):
        raise ValueError(
            f"{name} must be {'' if ends else 'strictly '}between 0 and 1, not {value!r}."
        )
    return number


def generator(rng: Seed) -> np.random.Generator:
    try:
        return np.random.default_rng(rng)
    except (TypeError, ValueError) as error:
        raise type(error)(
            f"rng must be None, a non-negative integer or a numpy.random.Generator, not {rng!r}."
        ) from None


def selection(name: str, value: object) -> Any:
    """A list of labels, or one label as it was given: a tuple may be either."""
    if value is None or isinstance(value, str | bytes | tuple):
        return value
    labels = _values(value)
    if callable(value) or not all(isinstance(label, Hashable) for label in labels):
        raise TypeError(f"{name} must be a label or a list of labels, not {value!r}.")
    return labels


def _values(value: object) -> list[Any]:
    many = isinstance(value, Iterable) and not isinstance(value, str | bytes)
    items: list[Any] = list(value) if many else [value]  # type: ignore[call-overload]
    return [item.item() if _is_numpy_scalar(item) else item for item in items]


def _is_numpy_scalar(item: object) -> bool:
    return isinstance(item, np.generic) and item.dtype.kind in "biufU"


def _settle(options: object, name: str, value: object) -> None:
    object.__setattr__(options, name, value)


TEST: Final = Testing()
CHECK: Final = Checking()
# A fixed seed makes a check's verdict repeatable.
CHECK_TEST: Final = Testing(calibration="auto", rng=0)
