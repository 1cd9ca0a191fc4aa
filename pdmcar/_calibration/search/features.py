"""What the search compares with the indicators: ranks, labels, tails, curves and products."""

from __future__ import annotations

import itertools
from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from pdmcar._calibration.arrays import Block
from pdmcar._chunks import chunks
from pdmcar._column import Column, Variable
from pdmcar._design.adjustment import Adjustment
from pdmcar._moments.sample import Sample
from pdmcar._table.ranks import quick_ranks
from pdmcar._table.table import Table
from pdmcar._types import Bools, Floats, Ints, n_true

# Each part's share of the level. Those that a table lacks pass theirs on to the others. Without
# the tails, a cause among outliers is found 7 points less often; without the columns' sums, five
# causes 5 points; and without the table's, a diffuse one 40 points (`tests.benchmarks.knobs`).
_LINEAR_SHARES = {"pairs": 0.7, "tails": 0.04, "columns": 0.2, "table": 0.1}
# Equal shares cost omnibus 4 points against a monotone cause or a curve, and its released p-values
# depend on these.
_SHAPE_SHARES = {
    "pairs": 0.28,
    "tails": 0.02,
    "columns": 0.22,
    "table": 0.01,
    "curves": 0.35,
    "products": 0.12,
}
_CURVE_TERMS = 3  # the degrees 2 to 4: enough for both extremes, or for a band beside them
_MOST_FACTORS = 32  # the products grow with its square, and these make 496
_BLOCK_CELLS = 1 << 22


class Family(NamedTuple):
    """Tests of one kind. Each sums the squared z of `df` features in a row."""

    name: str
    features: slice
    df: int
    rows: Ints  # each test's row in the findings, which an earlier family may have too


class Families(NamedTuple):
    """The first features are the sample's variables, in their order."""

    members: list[Family]
    shares: dict[str, float]

    @classmethod
    def of(cls, d: int, tails: Ints, curves: int = 0, products: int = 0) -> Families:
        kinds = [
            ("pairs", 1, np.arange(d)),
            ("tails", 1, tails),
            ("curves", _CURVE_TERMS, d + np.arange(curves)),
            ("products", 1, d + curves + np.arange(products)),
        ]
        families, at = [], 0
        for name, df, rows in kinds:
            if len(rows):
                families.append(Family(name, slice(at, at := at + df * len(rows)), df, rows))
        return cls(families, _SHAPE_SHARES if curves or products else _LINEAR_SHARES)

    def with_copy(self, family: Family, name: str) -> Families:
        """With another look at a family's variables, which gets as much of the level."""
        at, width = self.n_features, family.features.stop - family.features.start
        copy = family._replace(name=name, features=slice(at, at + width))
        shares = self.shares | {name: self.shares[family.name]}
        return Families([*self.members, copy], shares)

    def without(self, *names: str) -> Families:
        """Their shares of the level go to the others."""
        return self._replace(shares=self.shares | dict.fromkeys(names, 0.0))

    @property
    def n_features(self) -> int:
        return int(self.members[-1].features.stop)

    @property
    def n_rows(self) -> int:
        return max(int(family.rows[-1]) for family in self.members) + 1

    def place(self, name: str) -> slice:
        return next((f.features for f in self.members if f.name == name), slice(0, 0))


@dataclass
class Features:
    table: Table
    sample: Sample
    shapes: tuple[str, ...] = ()  # as `Method.shapes`
    adjustment: Adjustment | None = None

    @cached_property
    def families(self) -> Families:
        d = len(self.sample.variables)
        return Families.of(d, self._tails, len(self._curved), len(self._multiplied))

    @cached_property
    def shape_variables(self) -> list[Variable]:
        """The findings' rows for curves and products."""
        named = [self.table.layout.variables[u] for u in self.sample.variables]
        curves = [
            Variable(f"curve of {named[u].name}", named[u].column, "curve", named[u].subject)
            for u in self._curved
        ]
        products = [
            Variable(f"{a.name} * {b.name}", a.column, "product", a.subject, factors=(u, r))
            for u, r in self._multiplied
            for a, b in [(named[u], named[r])]
        ]
        return [
            *(c._replace(factors=(u,)) for c, u in zip(curves, self._curved, strict=True)),
            *products,
        ]

    def blocks(self) -> Iterator[Block]:
        """One column or product at a time, so that a tall table's features never gather."""
        place = dict(zip(self.sample.variables.tolist(), itertools.count()))
        factors: dict[int, tuple[Floats, Bools]] = {}
        wanted, first = {u for pair in self._multiplied for u in pair}, 0
        for j, column in enumerate(self.table.columns):
            holes = self.table.missing(j)
            for feature in column.features:
                width = len(feature.levels) if feature.is_label else 1
                used = [k for k in range(width) if first + k in place]
                members = [place[first + k] for k in used]
                first += width
                if feature.is_label:
                    for part in chunks(len(used), _BLOCK_CELLS // len(holes)):
                        dummies = feature.codes == np.array(used[part])[:, None]
                        yield self._block(holes, members[part], dummies.astype(float))
                elif members:
                    yield self._number(members[0], feature, holes)
                for k, u in zip(used, members, strict=True):
                    if u in wanted:
                        factors[u] = _factor(feature, k, holes), holes
        at = self.families.place("products").start
        for k, (u, r) in enumerate(self._multiplied):
            (a, lacks_a), (b, lacks_b) = factors[u], factors[r]
            holes = lacks_a | lacks_b
            yield self._block(holes, [at + k], _interaction(a, b, ~holes)[None])

    def residuals(self, members: list[int], x: Floats, holes: Bools) -> Floats:
        """Of these features, on the given columns."""
        assert self.adjustment is not None
        return self.adjustment.residuals(x, holes)

    @cached_property
    def _numbers(self) -> Bools:
        return self.table.layout.is_number[self.sample.variables]

    @cached_property
    def _tails(self) -> Ints:
        return np.flatnonzero(self._numbers & self.sample.heavy_tailed)

    @cached_property
    def _curved(self) -> list[int]:
        bends = self._numbers & ~self.sample.two_valued
        return np.flatnonzero(bends).tolist() if "curves" in self.shapes else []

    @cached_property
    def _multiplied(self) -> list[tuple[int, int]]:
        """The fullest numbers and common labels. The choice must not look at any score."""
        if "products" not in self.shapes:
            return []
        sample, owners = self.sample, self.table.owners[self.sample.variables]
        usable = np.abs(sample.skewness) < 2
        second_of_two = np.r_[False, owners[1:] == owners[:-1]] & (np.bincount(owners)[owners] == 2)
        candidates = np.flatnonzero(self._numbers | (usable & ~second_of_two))
        order = np.lexsort((-sample.n_observed[candidates], ~self._numbers[candidates]))
        chosen = sorted(candidates[order[:_MOST_FACTORS]].tolist())
        return [(u, r) for u, r in itertools.combinations(chosen, 2) if owners[u] != owners[r]]

    def _number(self, u: int, feature: Column, holes: Bools) -> Block:
        members, x = [u], [quick_ranks(feature.values, holes)]
        if u in self._tails:
            members.append(
                self.families.place("tails").start + int(np.searchsorted(self._tails, u))
            )
            values = np.where(holes, 0.0, feature.values)
            x.append(values / np.abs(values).max())
        if u not in self._curved:
            return self._block(holes, members, np.array(x))
        at = self.families.place("curves").start + _CURVE_TERMS * self._curved.index(u)
        members += range(at, at + _CURVE_TERMS)
        t = 2 * x[0] - 1
        block = self._block(holes, members, np.array([*x, square := t * t, square * t, square**2]))
        _orthonormalise([block.x[0], *block.x[-_CURVE_TERMS:]], n_true(~holes))
        return block

    def _block(self, holes: Bools, members: list[int], x: Floats) -> Block:
        seen, n = ~holes, max(len(holes) - n_true(holes), 2)
        x *= seen
        size = np.einsum("ij,ij->i", x, x)
        if self.adjustment:
            x = self.residuals(members, x, holes)
        else:
            x -= x.sum(axis=1, keepdims=True) / n
            x *= seen
        squares = np.einsum("ij,ij->i", x, x)
        x *= np.sqrt((n - 1) / np.where(squares > 1e-20 * size, squares, np.inf))[:, None]
        return Block(holes, np.array(members), x)


def _factor(feature: Column, level: int, holes: Bools) -> Floats:
    """A centred factor of products.

    The sine brings a rank nearer to its sign, which gains 9 points against a rule of quadrants.
    """
    if feature.is_number:
        return np.sin(np.pi * (quick_ranks(feature.values, holes) - 0.5), dtype=np.float32)
    dummy = (feature.codes == level).astype(np.float32)
    centred: Floats = dummy - dummy.mean(where=~holes)
    return centred


def _interaction(a: Floats, b: Floats, seen: Bools) -> Floats:
    """The product less its regression on both factors, so that it repeats neither's finding."""
    terms = np.array([seen, a, b, a * b], dtype=np.float32)
    terms[1:] *= seen
    sums = (terms @ terms.T).astype(float)
    slopes = np.linalg.lstsq(sums[:3, :3], sums[:3, 3], rcond=1e-5)[0]
    if sums[3, 3] - slopes @ sums[:3, 3] < 1e-4 * sums[3, 3]:
        return np.zeros(len(a))
    left: Floats = np.r_[-slopes, 1].astype(np.float32) @ terms
    return left.astype(float)


def _orthonormalise(rows: list[Floats], n: int) -> None:
    """Powers of a rank become Legendre's polynomials, or their like where values tie."""
    for k, row in enumerate(rows[1:], 1):
        for earlier in rows[:k]:
            row -= row @ earlier / (n - 1) * earlier
        left = row @ row / (n - 1)
        row *= left**-0.5 if left > 1e-9 else 0.0
