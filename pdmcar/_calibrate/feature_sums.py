"""The scores of the features from sums that add, for rows that lie in partitions."""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import dataclass, replace

import numpy as np

from pdmcar._calibrate.arrays import Block
from pdmcar._calibrate.features import Families
from pdmcar._calibrate.scores import Scores, largest_jump, scaled_gamma
from pdmcar._methods.sample import Sample
from pdmcar._types import Bools, Floats

# The variables' correlations only weight the search's sums, so this many cells of a part will do.
_CORRELATION_CELLS = 1 << 18


@dataclass(frozen=True)
class FeatureSums:
    """x is a feature, nearly centred and 0 where it is missing. M is 1 where a column is."""

    powers: Floats  # Σ x^k over the rows that have x, for k from 0 to 4: 5 × features
    missing: Floats  # Σ x M: features × indicators
    lacking: Floats  # Σ M over the rows that have x
    products: Floats  # Σ x x' of the variables, which are the first d features
    squares: Floats  # Σ x² of each of them, over the rows that have the other

    @classmethod
    def of(cls, blocks: Iterable[Block], families: Families, holes: Bools) -> FeatureSums:
        """From the features of some rows, and their indicators × rows."""
        (q, n), d = holes.shape, families.place("pairs").stop
        m, powers = holes.T.astype(float), np.zeros((5, families.n_features))
        missing, lacking = np.zeros((2, families.n_features, q))
        step = n // max(_CORRELATION_CELLS // d, 4096) | 1
        some, seen = np.zeros((2, d, len(range(0, n, step))))
        for lacks, members, x in blocks:
            square = x * x
            powers[0, members] = n - np.count_nonzero(lacks)
            powers[1:3, members] = x.sum(axis=1), square.sum(axis=1)
            powers[3:, members] = [np.einsum("ij,ij->i", square, y) for y in (x, square)]
            missing[members], lacking[members] = x @ m, ~lacks @ m
            variables = members[members < d]
            some[variables], seen[variables] = x[members < d, ::step], ~lacks[::step]
        return cls(powers, missing, lacking, step * some @ some.T, step * (some * some) @ seen.T)

    def merge(self, other: FeatureSums) -> FeatureSums:
        return FeatureSums(*map(np.add, vars(self).values(), vars(other).values()))

    @property
    def mean(self) -> Floats:
        mean: Floats = self.powers[1] / np.maximum(self.powers[0], 1)
        return mean

    @property
    def variance(self) -> Floats:
        """Infinity for a constant, which thus gets scores of 0."""
        second = self.powers[2] / np.maximum(self.powers[0], 1)
        variance = second - self.mean**2
        return np.where(variance > 1e-12 * second, variance, np.inf)

    @property
    def shares(self) -> Floats:
        """Each indicator's mean on the rows that have each feature."""
        shares: Floats = self.lacking / np.maximum(self.powers[0], 1)[:, None]
        return shares

    def scores(self, sample: Sample, families: Families) -> Scores:
        """As `Scores` defines them."""
        n, mean, variance, a = self.powers[0], self.mean, self.variance, self.shares
        m2, m3, m4 = self.powers[2:] / np.maximum(n, 1)
        skewness = (m3 - 3 * mean * m2 + 2 * mean**3) / variance**1.5
        kurtosis = (m4 - 4 * mean * m3 + 6 * mean**2 * m2 - 3 * mean**4) / variance**2 - 3
        is_live = np.isfinite(variance)[:, None] & sample.tested
        sd = np.where(is_live, np.sqrt(self.lacking * (1 - a)), 0.0)
        inverse = 1 / np.where(sd > 0, sd, np.inf)
        z = (self.missing - mean[:, None] * self.lacking) / np.sqrt(variance)[:, None] * inverse
        gamma, tails = scaled_gamma(skewness, kurtosis, a) * inverse, families.place("tails")
        gamma[tails] = largest_jump((n * kurtosis)[tails], sd[tails])
        correlation = self.products / np.sqrt(np.maximum(self.squares * self.squares.T, 1e-12))
        np.fill_diagonal(correlation, 1.0)
        of_values = Scores.of_sample(sample, np.zeros(len(correlation), dtype=bool))
        return replace(
            of_values,
            families=families,
            z=z,
            gamma=gamma,
            sd=sd,
            n_observed=n,
            correlation=correlation,
        )
