"""Validation of users' arguments, with the same messages on every host."""

from __future__ import annotations

from collections.abc import Hashable, Iterable, Sequence
from numbers import Integral, Real
from typing import Any, TypeAlias

import numpy as np

Seed: TypeAlias = int | np.random.Generator | np.random.SeedSequence | None
Selection: TypeAlias = Hashable | Iterable[Hashable] | None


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
    labels = as_list(value)
    if callable(value) or not all(isinstance(label, Hashable) for label in labels):
        raise TypeError(f"{name} must be a label or a list of labels, not {value!r}.")
    return labels


def as_list(value: object) -> list[Any]:
    many = isinstance(value, Iterable) and not isinstance(value, str | bytes)
    items: list[Any] = list(value) if many else [value]  # type: ignore[call-overload]
    return [item.item() if _is_numpy_scalar(item) else item for item in items]


def _is_numpy_scalar(item: object) -> bool:
    return isinstance(item, np.generic) and item.dtype.kind in "biufU"


def settle(options: object, name: str, value: object) -> None:
    """Store an option's validated form in its frozen dataclass."""
    object.__setattr__(options, name, value)
