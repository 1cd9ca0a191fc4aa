"""A column as a library gives it, and as it is read: its values, and where they are missing."""

from __future__ import annotations

from collections.abc import Hashable, Iterable, Iterator, Sequence
from dataclasses import dataclass, field, replace
from typing import Any, Literal, NamedTuple

import numpy as np

from pdmcar._types import Array, Bools, Ints, Rows

Kind = Literal[
    "number", "date", "duration", "level", "rank", "square", "quartile", "curve", "product"
]
# pandas cannot sort or group float16, so it is widened. A declared -9999 must still find the
# -10000 that it was stored as, so the dtype remembers what it was.
WIDENED = np.dtype(np.float32, metadata={"stored": "float16"})


def settled(values: Array) -> Array:
    """A NumPy array without float16, and without the big-endian numbers of FITS and netCDF."""
    if values.dtype.kind == "f" and values.dtype.itemsize == 2:
        return values.astype(WIDENED)
    return values if values.dtype.isnative else values.astype(values.dtype.newbyteorder("="))


class RawColumn(NamedTuple):
    """A column before it is read."""

    label: Hashable
    array: Any  # 1-D, NumPy's or one of pandas' extension arrays
    declared: Sequence[Any] = ()  # further values that mean missing


class Variable(NamedTuple):
    """One row of the covariances: a numeric column, or one level of a column of labels."""

    name: Hashable
    column: int
    kind: Kind
    subject: Hashable
    level: str = ""
    factors: tuple[int, ...] = ()  # the variables that a curve or a product is made of


@dataclass(frozen=True, eq=False)
class Column:
    """Numbers or labels, and where they are missing.

    ``holes`` is a mask, or floats that are NaN at the missing values, so that a float column is
    never copied. It is None if nothing is missing. A column that is made of a label and holes
    alone has no values that could be read, and only its missingness counts.

    A number is worth ``origin + unit * values``, and means nothing under a hole. Labels have codes
    for values: a negative one is missing, and one past the last level is some other label.
    """

    label: Hashable
    holes: Array | None = None
    values: Array = field(default_factory=lambda: np.empty(0))
    is_number: bool = False
    is_label: bool = False
    name: Hashable = None  # of its variables: the label, unless a user's transform renamed them
    kind: Kind = "number"
    levels: Sequence[str] = ()
    clock: Array | None = None  # of dates in a zone: each row's time on the wall
    origin: float = 0.0
    unit: float = 1.0
    level: str | None = None  # if the numbers stand for one level of a column of labels
    derived: tuple[Column, ...] = ()  # further values under the same holes, such as the squares
    auxiliary: bool = False  # made from other columns, so its own missingness is not tested
    matched: frozenset[int] = frozenset()  # which of its declared missing values it holds

    @classmethod
    def of_numbers(
        cls,
        label: Hashable,
        values: Array,
        kind: Kind = "number",
        origin: float = 0.0,
        unit: float = 1.0,
        *,
        holes: Array | None = None,
    ) -> Column:
        """One variable."""
        return cls(
            label, holes, values, is_number=True, name=label, kind=kind, origin=origin, unit=unit
        )

    @classmethod
    def of_labels(
        cls,
        label: Hashable,
        codes: Ints,
        levels: Sequence[str],
        kind: Kind = "level",
        *,
        holes: Array | None = None,
    ) -> Column:
        """One variable for each level."""
        return cls(label, holes, codes, is_label=True, name=label, kind=kind, levels=levels)

    @property
    def has_values(self) -> bool:
        return self.is_number or self.is_label

    @property
    def codes(self) -> Ints:
        """The values of a column of labels."""
        return self.values

    @property
    def width(self) -> int:
        """The number of its own variables, without the derived ones."""
        return len(self.levels) if self.is_label else int(self.is_number)

    @property
    def features(self) -> tuple[Column, ...]:
        """The column itself if it has values, and then those that a transform derived from it."""
        return (self, *self.derived) if self.has_values else ()

    def with_features(self, features: Iterable[Column]) -> Column:
        """Other values under this column's label and holes."""
        first, *rest = list(features) or [Column(self.label)]
        return replace(
            first,
            label=self.label,
            holes=self.holes,
            derived=tuple(replace(other, holes=None, derived=()) for other in rest),
            auxiliary=self.auxiliary,
            matched=self.matched,
        )

    def take(self, rows: Rows) -> Column:
        """Some of its rows."""
        values = self.values[rows] if self.has_values else self.values
        holes = None if self.holes is None else self.holes[rows]
        derived = tuple(other.take(rows) for other in self.derived)
        clock = None if self.clock is None else self.clock[rows]
        return replace(self, holes=holes, values=values, clock=clock, derived=derived)

    def missing(self, n_rows: int) -> Bools:
        """Where its values are missing, as a mask."""
        if self.holes is None:
            return np.zeros(n_rows, dtype=bool)
        return self.holes if self.holes.dtype == bool else np.isnan(self.holes)

    def numbers(self) -> Iterator[Column]:
        """Each of its own variables as numbers, which for a level are 0 and 1."""
        if self.is_number:
            yield self
        for code, level in enumerate(self.levels):
            dummy = Column.of_numbers(self.name, self.codes == code, self.kind)
            yield replace(dummy, level=level)

    def variables(self, position: int) -> list[Variable]:
        """Its own variables, if it stands at this position in a table."""
        if self.is_number and self.level is None:
            name = f"{self.name}^2" if self.kind == "square" else self.name
            return [Variable(name, position, self.kind, self.name)]
        return [
            Variable(f"{self.name}={level}", position, self.kind, self.name, level)
            for level in (self.levels if self.level is None else [self.level])
        ]
