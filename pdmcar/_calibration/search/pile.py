"""The search's sums over a pile of whole clusters, out of a table that lies in partitions.

The features are those of `features.py`, centred by figures of the whole table. Their scale does
not matter here, as `ClusterSums.standardised` sets it once all the piles are merged.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from pdmcar._calibration.search.clustered import ClusterSums, SummedClusters
from pdmcar._calibration.search.shapes import Polynomial
from pdmcar._calibration.second.sizes import size_tally
from pdmcar._moments.sample import Sample
from pdmcar._moments.sums import Moments
from pdmcar._table.table import Table, zero_at
from pdmcar._types import Bools, Floats, Ints


@dataclass(frozen=True)
class PileFeatures:
    variables: Ints  # of the table
    tails: Ints  # those whose values count beside their ranks
    means: Floats  # of the variables' ranks or dummies, and then of the tails' values
    shapes: Sequence[Polynomial]
    indicators: Ints
    rates: Floats  # each indicator's mean
    shares: Floats  # and its mean on the rows that have each feature

    @classmethod
    def of(
        cls, sample: Sample, is_number: Bools, ranked: Moments | None, shapes: Sequence[Polynomial]
    ) -> PileFeatures:
        """Until the moments of the ranks are known, their mean is taken to be a half."""
        numbers = is_number[sample.variables]
        tails = np.flatnonzero(numbers & sample.heavy_tailed)
        means = np.where(numbers, 0.5, sample.mean_in_units)
        if ranked is not None:
            means = replace(sample, moments=ranked).mean_in_units
        shares = sample.n_lacking / sample.n_observed[:, None]
        return cls(
            variables=sample.variables,
            tails=sample.variables[tails],
            means=np.r_[means, sample.mean_in_units[tails]],
            shapes=shapes,
            indicators=sample.indicators,
            rates=sample.n_missing / sample.n,
            shares=np.vstack([shares, shares[tails], *(shape.shares for shape in shapes)]),
        )

    def __len__(self) -> int:
        return len(self.shares)

    def summed(self, table: Table, ranked: Table, clusters: Ints, d: int) -> SummedClusters:
        """`ranked` is the table with ranks for its numbers. `d` is as `ClusterSums.of` takes it."""
        x = np.empty((len(self), table.n_rows))
        plain = [*map(ranked.values, self.variables), *map(table.values, self.tails)]
        for row, (numbers, holes), mean in zip(x, plain, self.means, strict=False):
            center = (mean - numbers.origin) / numbers.unit
            np.subtract(numbers.values, center, out=row, dtype=np.float64)
            zero_at(row, holes)
        for row, shape in zip(x[len(plain) :], self.shapes, strict=True):
            row[:] = shape.values(ranked)
        holes = table.holes()[self.indicators]
        m = holes - self.rates[:, None]
        sums = ClusterSums.of(np.ascontiguousarray(x.T), m, self.shares - self.rates, clusters, d)
        return SummedClusters(sums, size_tally(clusters, holes, m))
