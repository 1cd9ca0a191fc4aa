"""What the search compares with the indicators: ranks, labels, tails, curves and products.

A feature is fixed without a look at the missingness, so any choice of it gives a valid test. A
`FeatureMap` is fitted once, and then gives the same features on every partition of a table.
"""

from __future__ import annotations

import itertools
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from pdmcar._calibrate.moves import Block
from pdmcar._column import Column
from pdmcar._given.adjustment import Adjustment
from pdmcar._methods.sample import Sample
from pdmcar._numerics import chunks
from pdmcar._table.ranks import Ranking, quick_ranks
from pdmcar._table.table import Table, zero_at
from pdmcar._types import Bools, Floats, Ints, n_true

# Each part's share of the level. Those that a table lacks pass theirs on to the others. Without
# the tails, a cause among outliers is found 7 points less often; without the columns' sums, five
# causes 5 points; and without the table's, a diffuse one 40 points.
_LINEAR_SHARES = {"pairs": 0.7, "tails": 0.04, "columns": 0.2, "table": 0.1}
# Equal shares cost omnibus 4 points against a monotone cause or a curve.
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


@dataclass(frozen=True)
class FeatureMap:
    """The function from rows to features. Variables are counted as the sample counts them."""

    variables: Ints  # their positions in the table
    mean: Floats
    sd: Floats
    tails: list[int]  # the numbers whose values count beside their ranks
    curved: list[int]
    multiplied: list[tuple[int, int]]
    # What `fit` fixes. Until then, the rows that are transformed decide both.
    ranking: Ranking | None = None
    weights: Mapping[int, Floats] = field(default_factory=dict)  # of curves' and products' terms

    @classmethod
    def of(cls, table: Table, sample: Sample, shapes: tuple[str, ...] = ()) -> FeatureMap:
        """`table` need have no rows, and `shapes` is as `Method.shapes`."""
        numbers = table.layout.is_number[sample.variables]
        tails = np.flatnonzero(numbers & sample.heavy_tailed).tolist()
        curved, multiplied = [], []
        if "curves" in shapes:
            curved = np.flatnonzero(numbers & ~sample.two_valued).tolist()
        if "products" in shapes:
            multiplied = _multiplied(sample, numbers, table.owners[sample.variables])
        mean, sd = sample.mean_in_units, sample.sd_in_units
        return cls(sample.variables, mean, sd, tails, curved, multiplied)

    @cached_property
    def families(self) -> Families:
        tails = np.array(self.tails, dtype=np.intp)
        return Families.of(len(self.variables), tails, len(self.curved), len(self.multiplied))

    def fit(self, ranking: Ranking, rows: Table | None = None) -> FeatureMap:
        """From the sketches of the whole table and, for curves and products, some of its rows."""
        fitted, weights = replace(self, ranking=ranking), dict[int, Floats]()
        if rows is not None:
            for _ in fitted._blocks(rows, weights):
                pass
        return replace(fitted, weights=weights)

    def transform(self, table: Table) -> Iterator[Block]:
        """One column or product at a time, so that a tall table's features never gather.

        The features are nearly centred, and 0 where they are missing.
        """
        return self._blocks(table, dict(self.weights))

    def _blocks(self, table: Table, weights: dict[int, Floats]) -> Iterator[Block]:
        """The weights that are not yet known are fitted to these rows, and added."""
        place = dict(zip(self.variables.tolist(), itertools.count()))
        wanted = {u for pair in self.multiplied for u in pair}
        factors: dict[int, tuple[Floats, Bools]] = {}
        for first, j, column in table.features():
            holes = table.missing(j)
            used = [(k, place[first + k]) for k in range(column.width) if first + k in place]
            if column.is_label:
                yield from self._levels(column, holes, used)
                for level, u in used:
                    if u in wanted:
                        factors[u] = (column.codes == level).astype(np.float32), holes
            elif used:
                u = place[first]
                block = self._number(u, column, holes, weights)
                if u in wanted:
                    # The sine brings a rank nearer to its sign, which gains 9 points of power
                    # against a rule of quadrants.
                    factors[u] = np.sin(np.pi * block.x[0], dtype=np.float32), holes
                yield block
        for at, (u, r) in enumerate(self.multiplied, self.families.place("products").start):
            (a, lacks_a), (b, lacks_b) = factors[u], factors[r]
            holes = lacks_a | lacks_b
            terms = np.array([~holes, a, b, a * b], dtype=np.float32)
            terms[1:] *= terms[0]
            # The product less its regression on both factors repeats neither's finding.
            if at not in weights:
                weights[at] = _gram_schmidt(terms, least_left=1e-4)[-1:].astype(np.float32)
            yield Block(holes, np.array([at]), (weights[at] @ terms).astype(float))

    def _levels(self, column: Column, holes: Bools, used: list[tuple[int, int]]) -> Iterator[Block]:
        for part in chunks(len(used), _BLOCK_CELLS // max(len(holes), 1)):
            levels, members = np.array(used[part]).T
            x = (column.codes == levels[:, None]) - self.mean[members, None]
            x *= ~holes
            yield Block(holes, members, x)

    def _number(self, u: int, column: Column, holes: Bools, weights: dict[int, Floats]) -> Block:
        members = [u]
        if u in self.tails:
            members.append(self.families.place("tails").start + self.tails.index(u))
        n_curves = _CURVE_TERMS if u in self.curved else 0
        x = np.empty((len(members) + n_curves, len(holes)))
        if self.ranking is None:
            ranks = quick_ranks(column.values, holes)
        else:
            ranks = self.ranking.quick_ranks(column, holes, int(self.variables[u]))
        zero_at(np.subtract(ranks, 0.5, out=x[0]), holes)
        if u in self.tails:
            center = (self.mean[u] - column.origin) / column.unit
            with np.errstate(all="ignore"):  # anything may stand at a missing value
                zero_at(np.subtract(column.values, center, out=x[1], dtype=float), holes)
            x[1] /= self.sd[u] / column.unit
        if u in self.curved:
            at = self.families.place("curves").start + _CURVE_TERMS * self.curved.index(u)
            members += range(at, at + _CURVE_TERMS)
            # Powers of a rank become Legendre's polynomials, or their like where values tie.
            square = x[0] * x[0]
            terms = np.array([~holes, x[0], square, square * x[0], square * square])
            if at not in weights:
                weights[at] = _gram_schmidt(terms)[-_CURVE_TERMS:]
            x[-_CURVE_TERMS:] = weights[at] @ terms
        return Block(holes, np.array(members), x)


@dataclass
class Features:
    """The features of one table, standardised, and adjusted for any given columns."""

    table: Table
    sample: Sample
    shapes: tuple[str, ...] = ()  # as `Method.shapes`
    adjustment: Adjustment | None = None

    @cached_property
    def map(self) -> FeatureMap:
        return FeatureMap.of(self.table, self.sample, self.shapes)

    @property
    def families(self) -> Families:
        return self.map.families

    def blocks(self) -> Iterator[Block]:
        """Every feature, with a mean of 0 and a variance of 1 on the rows that have it."""
        return map(self._standardised, self.map.transform(self.table))

    def residuals(self, members: list[int], x: Floats, holes: Bools) -> Floats:
        """Of these features, on the given columns."""
        assert self.adjustment is not None
        return self.adjustment.residuals(x, holes)

    def _standardised(self, block: Block) -> Block:
        holes, members, x = block
        n, size = max(len(holes) - n_true(holes), 2), np.einsum("ij,ij->i", x, x)
        if self.adjustment:
            x = self.residuals(members.tolist(), x, holes)
        else:
            x -= x.sum(axis=1, keepdims=True) / n
            x *= ~holes
        squares = np.einsum("ij,ij->i", x, x)
        x *= np.sqrt((n - 1) / np.where(squares > 1e-20 * size, squares, np.inf))[:, None]
        if self.adjustment and members[0] in self.map.curved:
            # The residuals of orthogonal curves are not orthogonal.
            terms = np.vstack([~holes, x[0], x[-_CURVE_TERMS:]])
            x[-_CURVE_TERMS:] = _gram_schmidt(terms)[-_CURVE_TERMS:] @ terms
        return Block(holes, members, x)


def _multiplied(sample: Sample, numbers: Bools, owners: Ints) -> list[tuple[int, int]]:
    """The pairs among the fullest numbers and common labels. The choice looks at no score."""
    is_common = np.abs(sample.skewness) < 2
    second_of_two = np.r_[False, owners[1:] == owners[:-1]] & (np.bincount(owners)[owners] == 2)
    candidates = np.flatnonzero(numbers | (is_common & ~second_of_two))
    order = np.lexsort((-sample.n_observed[candidates], ~numbers[candidates]))
    chosen = sorted(candidates[order[:_MOST_FACTORS]].tolist())
    return [(u, r) for u, r in itertools.combinations(chosen, 2) if owners[u] != owners[r]]


def _gram_schmidt(terms: Floats, least_left: float = 1e-9) -> Floats:
    """Weights W such that the rows of W @ terms are orthogonal, each with a variance of 1.

    The first term is 1 on the rows that count, and all terms are 0 elsewhere. A term of whose sum
    of squares less than `least_left` is left repeats the earlier ones, and gets weights of 0.
    """
    sums = (terms @ terms.T).astype(float)
    gram, weights = sums / max(sums[0, 0] - 1, 1), np.eye(len(terms))
    for k, row in enumerate(weights):
        row -= weights[:k] @ gram[k] @ weights[:k]
        left = row @ gram @ row
        row *= left**-0.5 if left > least_left * gram[k, k] else 0.0
    return weights
