"""One test as the routes see it, with the work that several of them share."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property, partial
from typing import Final

import numpy as np

from pdmcar._arguments import Seed, generator
from pdmcar._calibration.arrays import Arrays, Block
from pdmcar._calibration.given.filtered import readjusted
from pdmcar._calibration.moves.exchange import Exchange
from pdmcar._calibration.moves.move import Move
from pdmcar._calibration.moves.permutation import Permutation
from pdmcar._calibration.moves.shift import LONGER, Shift
from pdmcar._calibration.moves.slide import Slide
from pdmcar._calibration.resampling import Draws
from pdmcar._calibration.search.closed import Found, closed_search
from pdmcar._calibration.search.clustered import SummedClusters
from pdmcar._calibration.search.features import Features
from pdmcar._calibration.search.scores import Scores
from pdmcar._calibration.serial import serial_doubts
from pdmcar._methods import doubts
from pdmcar._methods.doubts import Doubt
from pdmcar._methods.method import Method
from pdmcar._moments.lags import Lags
from pdmcar._moments.sums import Moments
from pdmcar._moments.tally import Tally
from pdmcar._table.table import Table
from pdmcar._table.transforms import with_ranks
from pdmcar._types import Bools, Floats, Ints

MOVES: Final[dict[str, type[Move]]] = {"permutation": Permutation, "shift": Shift}

# Past this many rows permutations take seconds, and the closed form is nearly as powerful.
MOST_PERMUTED_ROWS = 5000
# With a p-value below this, ranking a tall table's values cannot change its verdict.
SETTLED = 1e-12


@dataclass
class Calibration:
    """A method on its sample, what is known of the rows, and what the caller asked for."""

    method: Method
    requested: str  # the `calibration` option
    n_resamples: int
    rng: Seed
    features: Features | None = None  # if the rows are at hand
    table: Table | None = None  # those rows as the method saw them
    lags: Lags | None = None
    ordered: bool = False  # in time or in space
    ranked: Moments | None = None  # of the ranks, if the rows are not at hand
    hourly: Tally | None = None  # each column's missing values, if the rows are not at hand
    summed: SummedClusters | None = None  # the clusters, if the rows are not at hand
    least_resamples: int = 0  # what a check's alpha needs
    level: float = 0.05  # the largest p-value that is taken for a rejection
    sizes_matter: bool = False  # whether effect sizes, and not only the verdict, are judged

    @property
    def count(self) -> int:
        """The most resamples to draw."""
        return max(self.n_resamples, self.least_resamples)

    @property
    def floor(self) -> float:
        """The least p-value that so many resamples can give."""
        return 1 / (self.count + 1)

    def draws(self) -> Draws:
        return Draws.of(self.count, self.n_resamples, generator(self.rng), self.method.progress)

    # How the rows depend on each other.

    @property
    def is_tall(self) -> bool:
        return self.table is None or self.table.n_rows > MOST_PERMUTED_ROWS

    @property
    def is_adjusted(self) -> bool:
        return self.features is not None and self.features.adjustment is not None

    @property
    def clusters(self) -> Ints | None:
        return None if self.table is None else self.table.timeline.clusters

    @property
    def is_clustered(self) -> bool:
        return self.clusters is not None or self.summed is not None

    @cached_property
    def serial(self) -> list[Doubt]:
        """Whether neighbouring rows are alike both in their values and in what they lack."""
        found = serial_doubts(self.method.sample, self.lags) if self.lags else []
        if found and self._shift and (few := self._shift.doubts()):
            return [doubt._replace(remedy=few[0].remedy or LONGER) for doubt in found]
        return found

    @property
    def dependence(self) -> list[Doubt]:
        """Why rows that are ordered in time or space do not count as independent."""
        return self.serial if self.ordered else []

    @cached_property
    def move(self) -> Move | None:
        """The move that was asked for, or that rows which belong together need."""
        if self.table is None or self.requested == "asymptotic" or not self.method.resamples:
            return None
        if self.is_clustered:
            return Exchange(self.table)
        if self.requested != "auto":
            return MOVES[self.requested](self.table)
        shift = self._shift
        return shift if shift and self.dependence and not shift.doubts() else None

    @property
    def _shift(self) -> Move | None:
        if self.table is None:
            return None
        return Slide(self.table) if self.table.timeline.grid else Shift(self.table)

    # Whether χ² holds.

    @property
    def has_chi2(self) -> bool:
        """Whether the statistic has a χ² limit at all."""
        return self.method.has_limit() and not (self.is_adjusted or self.is_clustered)

    @cached_property
    def chi2_doubts(self) -> list[Doubt]:
        """Why that limit may not hold on this table."""
        return self.method.doubts() + self.dependence

    def trusted_columns(self, z_kurtosis: Floats) -> Bools:
        """For each indicator, whether χ² holds for its own test and for its pairs."""
        is_series = self.ordered or isinstance(self.move, Shift)
        collinear = doubts.collinearity_doubts(self.method.omega.correlation)
        doubted = collinear or (is_series and self.serial) or not self.has_chi2
        return doubts.trusted_columns(self.method.sample, z_kurtosis) & (not doubted)

    # What the search compares.

    @cached_property
    def scores(self) -> Scores:
        """Of every feature, from the rows."""
        assert self.features is not None
        # Rows that are to be moved or summed by cluster are gathered in any case.
        blocks = self.blocks if self.move else self.features.blocks()
        return Scores.of_features(self.features, self.method.progress, blocks)

    @cached_property
    def blocks(self) -> list[Block]:
        """Every feature's values."""
        assert self.features is not None
        return list(self.method.progress.track(self.features.blocks(), "Ranking"))

    @cached_property
    def centred_indicators(self) -> Floats:
        """Indicators × rows, less their means or what the given columns explain; 0 if untested."""
        assert self.features is not None
        table, sample, adjustment = (
            self.features.table,
            self.method.sample,
            self.features.adjustment,
        )
        m = np.zeros((sample.q, table.n_rows))
        for v in np.flatnonzero(sample.tested):
            m[v] = table.missing(sample.indicators[v])
        if adjustment is None:
            m -= m.mean(axis=1, keepdims=True)
        else:
            m[sample.tested] = adjustment.residuals(m[sample.tested], np.zeros(table.n_rows, bool))
        return m

    @cached_property
    def arrays(self) -> Arrays:
        """The features in the order of rows that the move wants, or that permutations do."""
        assert self.features is not None
        move = self.move or Permutation(self.features.table)
        table, count = self.features.table, self.features.families.n_features
        keep = move.keeps_empty_rows
        arrays = Arrays.of(table, self.method.sample, self.blocks, count, move.order, keep)
        if self.features.adjustment:
            arrays.readjust = partial(readjusted, self.features.adjustment, move.order)
        return arrays

    @cached_property
    def search_of_moments(self) -> tuple[Scores, Found]:
        """The search on the sums that are there, and on ranks where values have long tails."""
        method, sample = self.method, self.method.sample
        heavy = sample.heavy_tailed
        scores = Scores.of_sample(sample, heavy, self.ranked if heavy.any() else None)
        found = closed_search(scores)
        settled = self.is_tall and found.pvalue < SETTLED and not self.sizes_matter
        if self.table is None or settled or not (heavy.any() and method.resamples):
            return scores, found
        chosen = np.isin(np.arange(len(self.table.owners)), sample.variables[heavy])
        ranked = Moments.of_table(with_ranks(self.table, chosen), method.progress)
        scores = Scores.of_sample(sample, heavy, ranked)
        return scores, closed_search(scores)
