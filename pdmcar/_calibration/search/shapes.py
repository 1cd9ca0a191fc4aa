"""The scores of curves and products from sums that merge, for rows that lie in partitions.

They are the features of `features.py`. Each is a polynomial in ranks whose coefficients depend on
the whole table, so a partition sums the monomials, and the polynomials are formed afterwards.
"""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import NamedTuple

import numpy as np

from pdmcar._calibration.search.features import Features
from pdmcar._calibration.search.scores import Scores
from pdmcar._chunks import chunks
from pdmcar._moments.sums import Moments
from pdmcar._table.sketch import ROUGH_SIZE, Sketch
from pdmcar._table.table import Table
from pdmcar._types import Bools, Floats, Ints

_POWERS = 5  # 0 to 4: a curve's degree, and the moments that a score's cumulants need
_MOST_RANKS = 4 * ROUGH_SIZE  # more than a rough sketch gives, so that they are counted exactly
_CHUNK_ROWS = 8192
# As in `features.py`: a feature of which less than this share is left repeats the earlier ones.
_LEAST_OF_CURVE, _LEAST_OF_PRODUCT = 1e-9, 1e-4


class ShapeSums(NamedTuple):
    """t is a rank on (-1, 1), a and b are factors, and each power is 0 where it is missing."""

    ranks: Sequence[Sketch]  # the distribution of each curved variable's t
    curves_missing: Floats  # Σ t^i M: curves × powers × indicators
    factors: Floats  # Σ a^i b^j: factors × powers × factors × powers
    factors_missing: Floats  # Σ a^i b^j M for powers 0 and 1, with the indicators last

    @classmethod
    def of(cls, curved: Ints, factors: Ints, indicators: Ints, ranked: Table) -> ShapeSums:
        """`ranked` has ranks for its numbers. The other arguments are its variables and columns."""
        bent = [(x.values, holes) for x, holes in map(ranked.values, curved)]
        multiplied = [(x.values, holes) for x, holes in map(ranked.values, factors)]
        k, q = len(factors), len(indicators)
        curves_missing = np.zeros((len(curved) * _POWERS, q))
        products, products_missing = np.zeros((k * _POWERS,) * 2), np.zeros((q, 2 * k, 2 * k))
        for rows in chunks(ranked.n_rows, _CHUNK_ROWS):
            missing, n = ranked.holes(rows)[indicators], ranked.length(rows)
            t = _powers([(2 * x[rows] - 1, holes[rows]) for x, holes in bent], n)
            curves_missing += t.reshape(-1, n) @ missing.T.astype(float)
            sines = [(np.sin(np.pi * (x[rows] - 0.5)), holes[rows]) for x, holes in multiplied]
            a = _powers(sines, n)
            every, linear = a.reshape(-1, n), a[:, :2].reshape(-1, n).T.copy()
            products += every @ every.T
            for sums, lacks in zip(products_missing, missing, strict=True):
                lacking = linear[lacks]
                sums += lacking.T @ lacking
        return cls(
            [Sketch.of(2 * x[~holes] - 1, _MOST_RANKS) for x, holes in bent],
            curves_missing.reshape(len(curved), _POWERS, q),
            products.reshape(k, _POWERS, k, _POWERS),
            np.moveaxis(products_missing, 0, -1).reshape(k, 2, k, 2, q),
        )

    def merge(self, other: ShapeSums) -> ShapeSums:
        return ShapeSums(
            list(map(Sketch.merge, self.ranks, other.ranks)),
            self.curves_missing + other.curves_missing,
            self.factors + other.factors,
            self.factors_missing + other.factors_missing,
        )


class _Feature(NamedTuple):
    """A feature x with mean 0, over the rows that have it."""

    powers: Floats  # Σ x^k for k from 0 to 4
    missing: Floats  # Σ x M, by indicator
    lacking: Floats  # Σ M

    def scores(self) -> Floats:
        """z, γ, the score's sd and the number of rows, by indicator, as `Scores` defines them."""
        n, _, squares, cubes, fourths = self.powers
        if n < 3 or squares <= 0:
            return np.zeros((4, len(self.lacking)))
        a = self.lacking / n
        sd = np.sqrt(self.lacking * (1 - a))
        inverse = 1 / np.where(sd > 0, sd, np.inf)
        third = cubes / n / (squares / n) ** 1.5 * (1 - 2 * a)
        fourth = (n * fourths / squares**2 - 3) * (1 - 6 * a * (1 - a))
        gamma = np.maximum(np.abs(third), np.sqrt(np.maximum(fourth, 0.0))) * inverse
        z = self.missing / np.sqrt(squares / (n - 1)) * inverse
        return np.array([z, gamma, sd, np.full(len(z), n)])


class Polynomial(NamedTuple):
    """A curve in one variable's rank, or a product of two, as a feature of any rows."""

    variables: Ints
    terms: Floats  # the coefficients of t^i, or of a^i b^j at [i, j]
    shares: Floats  # each indicator's mean on the rows that have it

    def values(self, ranked: Table) -> Floats:
        """0 where it is missing."""
        numbers, holes = zip(*map(ranked.values, self.variables), strict=True)
        if len(numbers) == 1:
            values = np.polynomial.polynomial.polyval(2 * numbers[0].values - 1, self.terms)
        else:
            a, b = (np.sin(np.pi * (x.values - 0.5), dtype=np.float32) for x in numbers)
            values = self.terms[0, 0] + self.terms[0, 1] * b
            values += (self.terms[1, 0] + self.terms[1, 1] * b) * a
        return np.where(holes[0] | holes[-1], 0.0, values)


@dataclass(frozen=True)
class Shapes:
    """`features` chooses the curves and products. Its table has the variables, but no rows."""

    features: Features
    sums: ShapeSums | None = None

    @property
    def summing(self) -> Callable[[Table], ShapeSums]:
        """What each partition does with its ranks."""
        sample = self.features.sample
        curved, factors = self._factors("curve").ravel(), np.unique(self._factors("product"))
        variables = sample.variables
        return partial(ShapeSums.of, variables[curved], variables[factors], sample.indicators)

    def scores(self, ranked: Moments) -> Scores:
        """Of every feature, given the moments of the table with ranks for its numbers."""
        assert self.sums is not None
        sample, families, sums = self.features.sample, self.features.families, self.sums
        heavy = sample.heavy_tailed & self.features.table.layout.is_number[sample.variables]
        with np.errstate(all="ignore"):  # a sketch's ranks may miss a very rare value
            pairs = Scores.of_sample(replace(sample, moments=ranked), np.zeros_like(heavy))
        tails = Scores.of_sample(sample, heavy)

        shapes = [
            x for pair in zip(sums.ranks, sums.curves_missing, strict=True) for x in _curves(*pair)
        ]
        products = self._factors("product")
        for a, b in np.unique(products).searchsorted(products):
            shapes.append(_product(sums.factors[a, :, b], sums.factors_missing[a, :, b]))
        rows = [*_by_feature(pairs), *_by_feature(tails)[heavy], *(x.scores() for x in shapes)]
        z, gamma, sd, n = np.nan_to_num(rows).transpose(1, 0, 2)
        return replace(pairs, families=families, z=z, gamma=gamma, sd=sd, n_observed=n[:, 0])

    def polynomials(self) -> list[Polynomial]:
        """The curves and products, in the order of `scores`."""
        assert self.sums is not None
        sums, variables, found = self.sums, self.features.sample.variables, []
        # With the monomials in place of their sums against M, those of a feature are its terms.
        curved = variables[self._factors("curve")]
        for own, ranks, missing in zip(curved, sums.ranks, sums.curves_missing, strict=True):
            for x in _curves(ranks, np.eye(_POWERS)):
                shares = missing[0] / x.powers[0]
                found.append(Polynomial(own, x.missing * (x.powers[2] > 0), shares))
        products = self._factors("product")
        for own, (a, b) in zip(products, np.unique(products).searchsorted(products), strict=True):
            x = _product(sums.factors[a, :, b], np.eye(4).reshape(2, 2, 4))
            shares = sums.factors_missing[a, 0, b, 0] / max(sums.factors[a, 0, b, 0], 1)
            found.append(Polynomial(variables[own], x.missing.reshape(2, 2), shares))
        return found

    def _factors(self, kind: str) -> Ints:
        shapes = self.features.shape_variables
        return np.array([shape.factors for shape in shapes if shape.kind == kind], dtype=np.intp)


def _by_feature(scores: Scores) -> Floats:
    matrices = np.broadcast_arrays(scores.z, scores.gamma, scores.sd, scores.n_observed[:, None])
    return np.stack(matrices, axis=1)


def _powers(variables: Sequence[tuple[Floats, Bools]], n: int) -> Floats:
    """Of values and their holes: variables × powers × rows."""
    powers = np.empty((len(variables), _POWERS, n))
    for own, (x, holes) in zip(powers, variables, strict=True):
        own[0] = ~holes
        for k in range(1, _POWERS):
            np.multiply(own[k - 1], x, out=own[k])
    return powers


def _curves(ranks: Sketch, missing: Floats) -> list[_Feature]:
    """The degrees 2 to 4, each made orthogonal to the lower ones by Gram and Schmidt's steps."""
    weights = ranks.weights
    x, lacking = ranks.values ** np.arange(_POWERS)[:, None], missing[0]
    missing, kept = missing.copy(), [0]
    for k in range(1, _POWERS):
        whole = weights @ (x[k] - np.average(x[k], weights=weights)) ** 2
        for i in kept:
            slope = weights @ (x[k] * x[i]) / (weights @ x[i] ** 2)
            x[k] -= slope * x[i]
            missing[k] -= slope * missing[i]
        if len(kept) < len(weights) and weights @ x[k] ** 2 > _LEAST_OF_CURVE * whole:
            kept.append(k)
        else:
            x[k] = 0.0
    powers = np.arange(_POWERS)[:, None]
    return [_Feature(x[k] ** powers @ weights, missing[k], lacking) for k in range(2, _POWERS)]


def _product(sums: Floats, missing: Floats) -> _Feature:
    """ab less its regression on 1, a and b. `sums` has Σ a^i b^j at [i, j]."""
    i, j = np.array([[0, 0, 1, 1], [0, 1, 0, 1]])
    gram = sums[i[:, None] + i, j[:, None] + j]
    slopes = np.linalg.lstsq(gram[:3, :3], gram[:3, 3], rcond=1e-5)[0]
    is_new = gram[3, 3] - slopes @ gram[:3, 3] > _LEAST_OF_PRODUCT * gram[3, 3]
    terms = np.r_[-slopes, 1] * is_new
    # With b = s and a = s^5, a product of polynomials in a and b is a convolution.
    x = np.zeros(_POWERS + 2)
    x[_POWERS * i + j] = terms
    power, powers = np.ones(1), []
    for _ in range(_POWERS):
        powers.append(power @ sums.ravel()[: len(power)])
        power = np.convolve(power, x)
    return _Feature(np.array(powers), terms @ missing[i, j], missing[0, 0])
