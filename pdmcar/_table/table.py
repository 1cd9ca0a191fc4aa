"""A table as the statistics see it: numbers, label codes and holes."""

from __future__ import annotations

import itertools
from collections.abc import Hashable, Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from pdmcar._column import Column, Variable
from pdmcar._errors import NotTestableError
from pdmcar._read.declared import literal
from pdmcar._table.timeline import Timeline
from pdmcar._types import Array, Bools, Floats, Ints, Rows

_MOST_NAMED = 8  # columns in one piece of advice

ALL = slice(None)
# Fourth powers of values outside this range would overflow or vanish.
_SAFE_MAGNITUDES = (1e-30, 1e30)


class Layout(NamedTuple):
    """The names of a table's columns and variables; the same in every partition."""

    labels: Sequence[Hashable]
    variables: Sequence[Variable]

    @property
    def is_number(self) -> Bools:
        return np.array([v.kind not in ("level", "quartile") for v in self.variables], dtype=bool)


class Reference(NamedTuple):
    """A variable x is read as (x - center) / scale, so that its sums keep their precision."""

    center: Floats
    scale: Floats


@dataclass(frozen=True)
class Table:
    columns: Sequence[Column]
    timeline: Timeline

    @cached_property
    def n_rows(self) -> int:
        return self.timeline.size

    def features(self) -> Iterator[tuple[int, int, Column]]:
        """Each set of values, after the positions of its first variable and of its column."""
        u = 0
        for j, column in enumerate(self.columns):
            for feature in column.features:
                yield u, j, feature
                u += feature.width

    @cached_property
    def layout(self) -> Layout:
        variables = [v for _, j, feature in self.features() for v in feature.variables(j)]
        return Layout([column.label for column in self.columns], variables)

    @cached_property
    def owners(self) -> Ints:
        """The column of each variable."""
        return np.array([v.column for v in self.layout.variables], dtype=np.intp)

    @cached_property
    def is_dummy(self) -> Bools:
        """The variables that `read` gives as 0 or 1."""
        dummies = [x.is_label for _, _, x in self.features() for _ in range(x.width)]
        return np.array(dummies, dtype=bool)

    def values(self, u: int) -> tuple[Column, Bools]:
        """One variable, and where it is missing."""
        j = int(self.owners[u])
        k = u - int(np.searchsorted(self.owners, j))
        numbers = (x for feature in self.columns[j].features for x in feature.numbers())
        return next(itertools.islice(numbers, k, None)), self.missing(j)

    @cached_property
    def reference(self) -> Reference:
        center, scale = [], []
        for (_, _, feature), (shift, spread) in zip(self.features(), self._shifts, strict=True):
            if feature.is_number:
                center.append(feature.origin + feature.unit * shift)
                scale.append(feature.unit * spread)
            else:
                center += [0.0] * len(feature.levels)
                scale += [1.0] * len(feature.levels)
        return Reference(np.array(center), np.array(scale))

    def take(self, rows: Ints) -> Table:
        columns = [column.take(rows) for column in self.columns]
        return Table(columns, self.timeline.take(rows))

    def length(self, rows: Rows) -> int:
        return len(range(self.n_rows)[rows]) if isinstance(rows, slice) else len(rows)

    def missing(self, j: int, rows: Rows = ALL) -> Bools:
        holes = self.columns[j].holes
        if holes is None:
            return np.zeros(self.length(rows), dtype=bool)
        return holes[rows] if holes.dtype == bool else np.isnan(holes[rows])

    def holes(self, rows: Rows = ALL) -> Bools:
        """True at the holes: columns × rows."""
        holes = np.empty((len(self.columns), self.length(rows)), dtype=bool)
        for row, column in zip(holes, self.columns, strict=True):
            if column.holes is None or column.holes.dtype == bool:
                row[:] = False if column.holes is None else column.holes[rows]
            else:
                np.isnan(column.holes[rows], out=row)
        return holes

    def read(self, rows: Rows, out: Floats | None = None) -> tuple[Floats, Bools]:
        """The variables against `reference`, zero at the holes (variables × rows); the holes."""
        with np.errstate(all="ignore"):  # anything may stand at a missing value
            return self._read(rows, out)

    def _read(self, rows: Rows, out: Floats | None) -> tuple[Floats, Bools]:
        holes = self.holes(rows)
        incomplete = np.asarray(holes.any(axis=1)).tolist()
        if out is None:
            out = np.empty((len(self.owners), holes.shape[1]))
        for (u, j, feature), (shift, spread) in zip(self.features(), self._shifts, strict=True):
            if feature.is_label:
                levels = np.arange(len(feature.levels), dtype=feature.codes.dtype)
                out[u : u + len(levels)] = feature.codes[rows] == levels[:, None]
                continue
            np.subtract(feature.values[rows], shift, out=out[u], dtype=np.float64)
            if incomplete[j]:
                zero_at(out[u], holes[j])
            if spread != 1.0:
                out[u] /= spread
        return out, holes

    @cached_property
    def _shifts(self) -> list[tuple[float, float]]:
        return [
            self._shift(j, feature.values) if feature.is_number else (0.0, 1.0)
            for _, j, feature in self.features()
        ]

    def _shift(self, j: int, values: Array) -> tuple[float, float]:
        """A typical value of the column itself, so that a constant column sums to exactly 0."""
        probe = slice(None, None, self.n_rows // 16 + 1)
        seen = values[probe][~self.missing(j, probe)]
        if not len(seen):
            seen = values[np.flatnonzero(~self.missing(j))[:16]]
        ordered = sorted(seen.tolist()) or [0.0]
        magnitude = max(-ordered[0], ordered[-1])
        if magnitude < _SAFE_MAGNITUDES[0] and values.dtype.kind == "f":
            magnitude = np.abs(values).max(where=~self.missing(j), initial=0)
        return float(ordered[len(ordered) // 2]), _safe_scale(float(magnitude) or 1.0)


def _safe_scale(magnitude: float) -> float:
    return 1.0 if _SAFE_MAGNITUDES[0] < magnitude < _SAFE_MAGNITUDES[1] else magnitude


def reject_infinity(table: Table) -> None:
    """Refuse a table that holds infinity, and offer to declare it missing."""
    found: dict[Hashable, list[float]] = {}
    for _, j, feature in table.features():
        if feature.is_number and feature.values.dtype.kind == "f":
            infinite = np.isinf(feature.values)
            if infinite.any() and (infinite := infinite & ~table.missing(j)).any():
                found[feature.name] = np.unique(feature.values[infinite]).tolist()
    if found:
        places = [f"{name!r} ({' and '.join(map(str, signs))})" for name, signs in found.items()]
        everywhere = sorted({sign for signs in found.values() for sign in signs})
        declared = literal(found if len(found) <= _MOST_NAMED else everywhere)
        raise NotTestableError(
            f"Infinity has no covariance, and there is some in column {', '.join(places)}. If it "
            f"means missing, add it to missing_values, as in missing_values={declared}; otherwise "
            f"replace it."
        )


def zero_at(values: Floats, holes: Bools) -> None:
    """In place, in float64. Clearing the bits takes no branch, and is thrice as quick as a mask."""
    bits = values.view(np.int64)
    bits &= holes.view(np.int8) - np.int8(1)
