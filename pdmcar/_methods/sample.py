"""What a test is computed from: moments without empty rows, empty columns and constants."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from pdmcar._methods.moments import Moments, counted_products
from pdmcar._types import Bools, Floats, Ints


@dataclass(frozen=True)
class Sample:
    """n rows, d variables Z_u and q indicators.

    The code works with M_v = 1 - R_v, which is sparse, so its sums have the opposite sign to
    the paper's. Indicator number q is never missing; it is the complete variables' own.
    """

    moments: Moments
    n: int
    filled_columns: Ints  # the table's columns that have any value
    indicators: Ints  # those of them that are incomplete
    variables: Ints  # the table's variables that vary
    own: Ints  # each variable's own indicator
    holes: Bools  # M of each distinct pattern: patterns × (q + 1)
    counts: Floats  # the rows of each pattern
    both_missing: Floats  # Σ M_v M_s: (q + 1) × (q + 1)
    tested: Bools  # by indicator; the others only say where their variables are missing

    @classmethod
    def of(cls, moments: Moments, untested: Sequence[int] = ()) -> Sample:
        """From a table's sums. The missingness of the `untested` columns enters no pair."""
        m = len(moments.both_missing)
        holes, counts = moments.patterns.holes(m), moments.patterns.counts
        filled = ~holes.all(axis=1)
        n = int(counts[filled].sum())
        both = moments.both_missing - (moments.n_rows - n)
        n_missing = both.diagonal()
        indicators = np.flatnonzero((n_missing > 0) & (n_missing < n))
        q = len(indicators)

        seen, total, squares = moments.powers[:3]
        # Rounding leaves this little of a constant's sum of squares, if it leaves any.
        variables = np.flatnonzero(seen * squares - total**2 > 1e-13 * seen * squares)
        position = np.full(m, q)
        position[indicators] = np.arange(q)
        padded_holes = np.zeros((int(filled.sum()), q + 1), dtype=bool)
        padded_holes[:, :q] = holes[filled][:, indicators]
        padded_both = np.zeros((q + 1, q + 1))
        padded_both[:q, :q] = both[indicators][:, indicators]
        return cls(
            moments=moments,
            n=n,
            filled_columns=np.flatnonzero(n_missing < n),
            indicators=indicators,
            variables=variables,
            own=position[moments.owners[variables]],
            holes=padded_holes,
            counts=counts[filled].astype(float),
            both_missing=padded_both,
            tested=np.isin(indicators, untested, invert=True) if untested else np.ones(q, bool),
        )

    def only(self, keep: Bools) -> Sample:
        """The sample with fewer variables, and all of its indicators."""
        if keep.all():
            return self
        return replace(self, variables=self.variables[keep], own=self.own[keep])

    @property
    def q(self) -> int:
        """The number of indicators."""
        return len(self.indicators)

    @property
    def complete(self) -> Bools:
        """Whether each variable is observed in every row."""
        complete: Bools = self.own == self.q
        return complete

    @cached_property
    def holes_by_indicator(self) -> Bools:
        """`holes` as (q + 1) × patterns, contiguous for each indicator."""
        return np.ascontiguousarray(self.holes.T)

    def missing_with(self, v: int) -> Floats:
        """Σ M_v M_r M_s for one indicator v: (q + 1) × (q + 1)."""
        lacking = np.flatnonzero(self.holes_by_indicator[v])
        return counted_products(self.holes.take(lacking, axis=0), self.counts[lacking])

    @cached_property
    def n_missing(self) -> Floats:
        """Σ M_v: the rows that lack each indicator's column."""
        return self.both_missing.diagonal()[:-1]

    @cached_property
    def n_observed(self) -> Floats:
        """Σ R_u: the rows that have each variable."""
        counts: Floats = self.moments.powers[0, self.variables]
        return counts

    @cached_property
    def n_lacking(self) -> Floats:
        """Σ R_u M_v: the rows that have variable u and lack column v."""
        return self.n_missing - self.both_missing[self.own, :-1]

    @cached_property
    def indicator_squares(self) -> Floats:
        """Σ g_uv². It is 0 where v is constant on the rows that have u: such a pair is void."""
        observed = self.n_observed[:, None]
        return self.n_lacking * (observed - self.n_lacking) / observed * self.tested

    @cached_property
    def mean(self) -> Floats:
        """Available-case means, against the moments' reference, like `sd`."""
        mean: Floats = self.moments.powers[1, self.variables] / self.n_observed
        return mean

    @cached_property
    def sd(self) -> Floats:
        """Available-case standard deviations."""
        squares = self.moments.powers[2, self.variables] - self.n_observed * self.mean**2
        sd: Floats = np.sqrt(squares / (self.n_observed - 1))
        return sd

    @cached_property
    def mean_in_units(self) -> Floats:
        """`mean` in the data's own units."""
        center, scale = self.moments.reference
        return center[self.variables] + scale[self.variables] * self.mean

    @cached_property
    def sd_in_units(self) -> Floats:
        """`sd` in the data's own units."""
        return self.moments.reference.scale[self.variables] * self.sd

    @cached_property
    def scores(self) -> Floats:
        """Σ W_u M_v / sd_u, which is -(n - 1) T_uv for standardised variables."""
        sums = self.moments.sums_missing[self.variables][:, self.indicators]
        centred = (sums - self.mean[:, None] * self.n_lacking) / self.sd[:, None]
        return np.where(self.indicator_squares > 0, centred, 0.0)

    @cached_property
    def correlations(self) -> Floats:
        """Each pair of variables over the rows that have both; 0 where that is undefined."""
        moments, u = self.moments, self.variables
        columns = moments.owners[u]
        lacking = (
            moments.both_missing.diagonal()[columns] - moments.both_missing[columns][:, columns]
        )
        n = np.maximum(self.n_observed[:, None] - lacking, 1)
        sums = moments.powers[1, u, None] - moments.sums_missing[u][:, columns]
        squares = moments.powers[2, u, None] - moments.squares_missing[u][:, columns] - sums**2 / n
        # These are differences of totals, so a constant leaves the totals' rounding error.
        spread = np.sqrt(np.where(squares > 1e-12 * moments.powers[2, u, None], squares, np.inf))
        correlation: Floats = (moments.products[u][:, u] - sums * sums.T / n) / (spread * spread.T)
        np.fill_diagonal(correlation, 1.0)
        return correlation.clip(-1.0, 1.0)

    @cached_property
    def skewness(self) -> Floats:
        """Each variable's third standardised moment."""
        mean, (m2, m3) = self.mean, self.moments.powers[2:4, self.variables] / self.n_observed
        skewness: Floats = (m3 - 3 * mean * m2 + 2 * mean**3) / (m2 - mean**2) ** 1.5
        return skewness

    @cached_property
    def excess_kurtosis(self) -> Floats:
        """Each variable's fourth standardised moment, less the normal's 3."""
        mean, (m2, m3, m4) = self.mean, self.moments.powers[2:, self.variables] / self.n_observed
        fourth = m4 - 4 * mean * m3 + 6 * mean**2 * m2 - 3 * mean**4
        excess: Floats = fourth / (m2 - mean**2) ** 2 - 3
        return excess

    @cached_property
    def non_normality(self) -> Floats:
        """|Excess kurtosis| or squared skewness, whichever is larger: 0 for normal values."""
        return np.maximum(np.abs(self.excess_kurtosis), self.skewness**2)

    @cached_property
    def two_valued(self) -> Bools:
        """Dummies and the like. The kurtosis could not tell them from values with one outlier."""
        total, squares, _, fourths = self.moments.powers[1:, self.variables]
        both: Bools = (np.abs(total) == squares) & (squares == fourths)
        return both

    @cached_property
    def heavy_tailed(self) -> Bools:
        """The variables so far from normal that their ranks tell more than their values."""
        far = np.maximum(self.excess_kurtosis, self.skewness**2) > 1.5
        heavy: Bools = far & ~self.two_valued
        return heavy

    @cached_property
    def blocks(self) -> list[tuple[int, Ints]]:
        """The variables grouped by their holes: an indicator of those holes, and the group."""
        missing = self.both_missing.diagonal()
        same = (self.both_missing == missing) & (self.both_missing == missing[:, None])
        first = same.argmax(axis=1)[self.own]
        return [(v, np.flatnonzero(first == v)) for v in sorted(set(first.tolist()))]
