"""One test as the routes see it: what its design needs, and the work that several routes share."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from pdmcar._arguments import Seed
from pdmcar._calibrate.closed import ClusterSums, SummedClusters, closed_search
from pdmcar._calibrate.clusters import Exchange
from pdmcar._calibrate.evidence import Found
from pdmcar._calibrate.features import Features
from pdmcar._calibrate.grid import Slide
from pdmcar._calibrate.independent import Permutation
from pdmcar._calibrate.lags import Lags, serial_doubts
from pdmcar._calibrate.moves import Arrays, Block, Move
from pdmcar._calibrate.outcome import SumsByKey
from pdmcar._calibrate.scores import Scores
from pdmcar._calibrate.series import Shift
from pdmcar._calibrate.starts import Steps
from pdmcar._given.adjustment import Adjustment
from pdmcar._methods.doubts import Doubt, collinearity_doubts, trusted_columns
from pdmcar._methods.method import Method
from pdmcar._methods.moments import Moments
from pdmcar._table.table import Table
from pdmcar._table.transforms import with_ranks
from pdmcar._types import Bools, Floats, Ints, n_true

# Past this many rows permutations take seconds, and the closed form is nearly as powerful.
_MOST_PERMUTED_ROWS = 5000
# With a p-value below this, ranking a tall table's values cannot change its verdict.
_SETTLED = 1e-12


@dataclass
class Problem:
    """A method on its sample, what is known of the rows, and what the caller asked for."""

    method: Method
    requested: str  # the `calibration` option
    n_resamples: int
    rng: Seed
    features: Features | None = None  # with the design's adjustment
    table: Table | None = None  # the rows as the method saw them, if they are at hand
    lags: Lags | None = None
    ordered: bool = False  # in time or in space
    # What stands in for rows that are not at hand.
    ranked: Moments | None = None  # of the ranks
    hourly: SumsByKey | None = None  # each column's missing values
    summed: SummedClusters | None = None
    steps: Steps | None = None
    # What a check asks for.
    least_resamples: int = 0
    sizes_matter: bool = False  # whether effect sizes, and not only the verdict, are judged

    @property
    def count(self) -> int:
        """The most resamples to draw."""
        return max(self.n_resamples, self.least_resamples)

    @property
    def floor(self) -> float:
        """The least p-value that so many resamples can give. Below it a verdict is plain."""
        return 1 / (self.count + 1)

    # The design

    @property
    def is_tall(self) -> bool:
        return self.table is None or self.table.n_rows > _MOST_PERMUTED_ROWS

    @property
    def adjustment(self) -> Adjustment | None:
        return None if self.features is None else self.features.adjustment

    @property
    def is_adjusted(self) -> bool:
        return self.adjustment is not None

    @property
    def clusters(self) -> Ints | None:
        return None if self.table is None else self.table.timeline.clusters

    @property
    def is_clustered(self) -> bool:
        return self.clusters is not None or self.summed is not None

    @cached_property
    def serial(self) -> list[Doubt]:
        """Whether neighbouring rows are alike both in their values and in what they lack."""
        return serial_doubts(self.method.sample, self.lags) if self.lags else []

    @property
    def dependence(self) -> list[Doubt]:
        """Why rows that are ordered in time or space do not count as independent."""
        return self.serial if self.ordered else []

    @property
    def shift(self) -> Move | None:
        """The move that serially dependent rows would need, if they are at hand."""
        if self.table is None:
            return None
        timeline = self.table.timeline
        return Slide(timeline) if timeline.grid else Shift(timeline)

    @cached_property
    def move(self) -> Move | None:
        """The move that was asked for or that the design needs; None for independent rows."""
        if self.table is None or self.requested == "asymptotic" or not self.method.resamples:
            return None
        if self.is_clustered:
            return Exchange(self.table.timeline)
        if self.requested == "permutation":
            return Permutation(self.table.timeline)
        if self.requested == "shift":
            return Shift(self.table.timeline)
        shift = self.shift
        return shift if shift and self.dependence and not shift.doubts() else None

    # Whether χ² holds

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
        is_serial = (self.ordered or isinstance(self.move, Shift)) and self.serial
        if is_serial or not self.has_chi2 or collinearity_doubts(self.method.omega.correlation):
            return np.zeros(self.method.sample.q, dtype=bool)
        return trusted_columns(self.method.sample, z_kurtosis)

    # What the search compares

    @cached_property
    def scores(self) -> Scores:
        """Of every feature, from the rows."""
        assert self.features is not None
        # Rows that are to be moved or summed by cluster are gathered in any case, and a small
        # table's may be permuted.
        is_small = self.features.table.n_rows * self.features.families.n_features < 1 << 18
        blocks = self.blocks if self.move or is_small else self.features.blocks()
        return Scores.of_features(self.features, self.method.progress, blocks)

    @cached_property
    def blocks(self) -> list[Block]:
        """Every feature's values."""
        assert self.features is not None
        return list(self.method.progress.track(self.features.blocks(), "Ranking"))

    @cached_property
    def missing(self) -> Bools:
        """Indicators × rows, and nowhere true for an indicator that is not tested."""
        assert self.table is not None
        sample = self.method.whole
        missing = np.zeros((sample.q, self.table.n_rows), dtype=bool)
        for v in np.flatnonzero(sample.tested):
            missing[v] = self.table.missing(sample.indicators[v])
        return missing

    @cached_property
    def centred_indicators(self) -> Floats:
        """`missing`, less its means or what the given columns explain."""
        m, tested = self.missing.astype(float), self.method.sample.tested
        if self.adjustment is None:
            m -= m.mean(axis=1, keepdims=True)
        else:
            m[tested] = self.adjustment.residuals(m[tested], np.zeros(m.shape[1], dtype=bool))
        return m

    @cached_property
    def arrays(self) -> Arrays:
        """The features, in the order of rows that the move needs."""
        assert self.features is not None
        in_order = self.move is not None and self.move.unit != "rows"
        table, count = self.features.table, self.features.families.n_features
        return Arrays.of(table, self.method.sample, self.blocks, count, in_order=in_order)

    @cached_property
    def cluster_sums(self) -> ClusterSums:
        if self.summed:
            return self.summed.sums
        assert self.clusters is not None
        scores, m = self.scores, self.centred_indicators
        x, share = np.empty((len(scores.z), m.shape[1])), np.empty(scores.z.shape)
        for holes, members, values in self.blocks:
            x[members], share[members] = values, m @ ~holes / max(n_true(~holes), 1)
        d = 0 if scores.by_column is None else len(scores.correlation)
        return ClusterSums.of(np.ascontiguousarray(x.T), m, share, self.clusters, d)

    @cached_property
    def search_of_moments(self) -> tuple[Scores, Found]:
        """The search on the sums that are there, and on ranks where values have long tails."""
        method, sample = self.method, self.method.sample
        heavy = sample.heavy_tailed
        scores = Scores.of_sample(sample, heavy, self.ranked if heavy.any() else None)
        found = closed_search(scores)
        settled = self.is_tall and found.pvalue < _SETTLED and not self.sizes_matter
        if self.table is None or settled or not (heavy.any() and method.resamples):
            return scores, found
        chosen = np.isin(np.arange(len(self.table.owners)), sample.variables[heavy])
        ranked = Moments.of_table(with_ranks(self.table, chosen), method.progress)
        scores = Scores.of_sample(sample, heavy, ranked)
        return scores, closed_search(scores)
