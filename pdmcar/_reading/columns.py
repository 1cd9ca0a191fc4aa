"""A column as a host gives it, and as it is read: numbers, label codes and missing values."""

from __future__ import annotations

from collections.abc import Hashable, Iterator, Sequence
from dataclasses import dataclass
from typing import Any, Literal, NamedTuple

from pdmcar._types import Array, Ints

Kind = Literal[
    "number", "date", "duration", "level", "rank", "square", "quartile", "curve", "product"
]


class Variable(NamedTuple):
    """One row of the covariances: a numeric column, or one level of a column of labels."""

    name: Hashable
    column: int
    kind: Kind
    subject: Hashable
    level: str = ""
    factors: tuple[int, ...] = ()  # the variables that a curve or a product is made of


@dataclass(frozen=True)
class Numbers:
    """One variable, worth ``origin + unit * values``. Values under holes mean nothing."""

    name: Hashable
    values: Array
    kind: Kind = "number"
    origin: float = 0.0
    unit: float = 1.0
    level: str | None = None  # if the values stand for one level of a column of labels

    def numbers(self) -> Iterator[Numbers]:
        yield self

    def variables(self, column: int) -> list[Variable]:
        if self.level is not None:
            return [Variable(f"{self.name}={self.level}", column, self.kind, self.name, self.level)]
        name = f"{self.name}^2" if self.kind == "square" else self.name
        return [Variable(name, column, self.kind, self.name)]


@dataclass(frozen=True)
class Labels:
    """One variable for each level. A negative code is missing, and one past the last is another."""

    name: Hashable
    codes: Ints
    levels: Sequence[str]
    kind: Kind = "level"

    def numbers(self) -> Iterator[Numbers]:
        for code, level in enumerate(self.levels):
            yield Numbers(self.name, self.codes == code, self.kind, level=level)

    def variables(self, column: int) -> list[Variable]:
        return [
            Variable(f"{self.name}={level}", column, self.kind, self.name, level)
            for level in self.levels
        ]


@dataclass(frozen=True)
class Column:
    """A column's holes, and the features that share them. Without features, only holes count.

    ``holes`` is a mask, or floats that are NaN at the holes; a float column is thus never
    copied. ``None`` means that there are no holes.
    """

    label: Hashable
    holes: Array | None
    features: tuple[Numbers | Labels, ...] = ()
    auxiliary: bool = False  # made from other columns, so its own missingness is not tested
    matched: frozenset[int] = frozenset()  # which of its declared missing values it holds


class RawColumn(NamedTuple):
    label: Hashable
    array: Any  # 1-D, NumPy's or one of pandas' extension arrays
    declared: Sequence[Any] = ()  # further values that mean missing
