"""Each feature's z against each indicator, and how far from normal it is under permutation."""

from __future__ import annotations

from collections.abc import Callable, Iterable
from dataclasses import dataclass, replace
from functools import cache, cached_property, partial

import numpy as np

from pdmcar._calibrate.features import Families, Features
from pdmcar._calibrate.moves import Block
from pdmcar._methods.moments import Moments
from pdmcar._methods.sample import Sample
from pdmcar._numerics import Groups, add_sums
from pdmcar._progress import Progress
from pdmcar._types import Bools, Floats, Ints

# The variables' correlations only weight the sums, so a sample of this many cells will do.
_CORRELATION_CELLS = 1 << 20
# Whitening each column's sum gains 4 to 5 points of power against several causes. It takes
# indicators × variables³ steps, and up to so many take less time than reading the table.
_MOST_WORK_BY_COLUMN = 2e7
# A pair's z² is weighted by 1 / (1 + (4 γ)²) in sums, which gains a point against several causes.
_SUM_DAMPING = 4


@dataclass(frozen=True)
class Scores:
    """Matrices of features × indicators, 0 where a pair is void. z > 0 means more missing."""

    families: Families
    z: Floats
    gamma: Floats  # the larger of z's |skewness| and the root of its excess kurtosis
    sd: Floats  # of the score Σ x g
    n_observed: Floats
    correlation: Floats  # of the variables, over the rows that have both
    overlap: Floats  # the share of their rows that two variables have in common
    indicators: Floats  # the correlations of the indicators
    # Gives `overlap` among the rows that count for each indicator, if the table is narrow.
    by_column: Callable[[], Floats] | None

    @classmethod
    def of_sample(cls, sample: Sample, heavy: Bools, ranked: Moments | None = None) -> Scores:
        """From moments alone. `ranked` has ranks in place of the `heavy` variables, at least."""
        z, gamma, sd = _from_moments(sample)
        tails = np.flatnonzero(heavy)
        kurtosis = sample.excess_kurtosis[tails]
        if len(tails):
            gamma[tails] = largest_jump(sample.n_observed[tails] * kurtosis, sd[tails])
        order, searched = np.arange(len(z)), sample
        if ranked is not None:
            order, searched = np.r_[order, tails], replace(sample, moments=ranked)
            z, gamma, sd = z[order], gamma[order], sd[order]
            with np.errstate(all="ignore"):  # ranks within partitions may be constant
                z[tails], gamma[tails], _ = np.nan_to_num(_from_moments(searched))[:, tails]
        families = Families.of(len(heavy), order[len(heavy) :])
        correlation = searched.correlations
        observed = sample.n_observed[order]
        return cls(families, z, gamma, sd, observed, correlation, *_of_missingness(sample))

    @classmethod
    def of_features(cls, features: Features, progress: Progress, blocks: Iterable[Block]) -> Scores:
        sample, families, n = features.sample, features.families, features.table.n_rows
        d, tails = len(sample.variables), families.place("tails")
        indicators, adjustment = _tested_indicators(features), features.adjustment
        cumulants = Cumulants(indicators, adjustment.strata if adjustment else None)
        z, gamma, sd = np.zeros((3, families.n_features, sample.q), dtype=indicators.dtype)
        tested = np.flatnonzero(sample.tested)
        observed = np.zeros(families.n_features)
        some = slice(None, None, (n // max(_CORRELATION_CELLS // d, 4096)) | 1)
        x, seen = np.zeros((2, d, len(range(n)[some])), dtype=z.dtype)
        for block in progress.track(blocks, "Searching"):
            members = block.members
            pairs = np.ix_(members, tested)
            z[pairs], gamma[pairs], sd[pairs] = cumulants.scores(block.x, block.holes)
            observed[members] = count = n - np.count_nonzero(block.holes)
            for member, values in zip(members.tolist(), block.x, strict=True):
                if member < d:
                    x[member], seen[member] = values[some], ~block.holes[some]
                elif tails.start <= member < tails.stop:
                    excess = np.square(values) @ np.square(values) - 3 * count
                    gamma[member] = largest_jump(np.array([excess]), sd[member])
        spread = (x * x) @ seen.T
        correlation = (x @ x.T) / np.sqrt(np.maximum(spread * spread.T, 1e-12))
        np.fill_diagonal(correlation, 1.0)
        return cls(families, z, gamma, sd, observed, correlation, *_of_missingness(sample))

    @property
    def covariance(self) -> Floats:
        """Of the variables' z against one indicator."""
        return self.correlation * self.overlap


def shrunk_squares(z: Floats, gamma: Floats) -> Floats:
    """z² on the scale of a normal z: the deviance 2 h(γ|z|) / γ² of a Poisson count.

    Here h(t) = (1 + t) log(1 + t) - t, as in Bennett's inequality. Plain z² would put
    the closed form's size at 1% above the level. This leaves a normal z alone, and shrinks a rare
    coincidence to what it is worth.
    """
    gamma = np.maximum(gamma, 1e-3, dtype=float)
    t = np.abs(z) * gamma
    squares: Floats = ((1 + t) * np.log1p(t) - t) * (2 / gamma**2)
    return np.maximum(squares, 0.0)


def sum_weights(gamma: Floats) -> Floats:
    """In a sum of squares, pairs that are far from normal are mostly noise."""
    weights: Floats = (1 + (_SUM_DAMPING * gamma) ** 2) ** -0.5
    return weights


def _from_moments(sample: Sample) -> tuple[Floats, Floats, Floats]:
    """z, γ and the score's sd."""
    squares = sample.indicator_squares
    inverse = np.where(squares > 0, squares, np.inf) ** -0.5
    shares = sample.n_lacking / sample.n_observed[:, None]
    gamma = scaled_gamma(sample.skewness, sample.excess_kurtosis, shares) * inverse
    return sample.scores * inverse, gamma, np.sqrt(squares)


def scaled_gamma(skewness: Floats, kurtosis: Floats, shares: Floats) -> Floats:
    """γ times the score's sd, from each feature's shape and each indicator's mean on its rows.

    The k-th cumulant of Σ x g is about n κ_k(x) κ_k(M).
    """
    third = skewness[:, None] * (1 - 2 * shares)
    return skewness_bound(third, kurtosis[:, None] * (1 - 6 * shares * (1 - shares)))


def skewness_bound(third: Floats, fourth: Floats) -> Floats:
    """γ, from a z's third and fourth cumulants. For a Poisson count both terms are equal."""
    return np.maximum(np.abs(third), np.sqrt(np.maximum(fourth, 0.0)))


def largest_jump(excess: Floats, sd: Floats) -> Floats:
    """γ for values with a long tail: the most that one of them can add to z, as Bennett has it."""
    jump: Floats = np.abs(excess)[:, None] ** 0.25 / np.where(sd > 0, sd, np.inf)
    return jump


def sums_by_column(sample: Sample) -> bool:
    """Whether a matrix of the variables for each indicator is quick to decompose."""
    return sample.q * len(sample.own) ** 3 <= _MOST_WORK_BY_COLUMN


def _of_missingness(sample: Sample) -> tuple[Floats, Floats, Callable[[], Floats] | None]:
    both, own, n = sample.both_missing, sample.own, sample.n
    missing, observed = both.diagonal(), sample.n_observed
    together = observed[:, None] - missing[own] + both[own][:, own]
    covariance = (both - np.outer(missing, missing) / n)[:-1, :-1]
    spread = np.sqrt(covariance.diagonal())
    overlap = together / np.sqrt(np.outer(observed, observed))
    by_column = cache(partial(_overlap_by_column, sample, together))
    indicators = covariance / np.outer(spread, spread)
    return overlap, indicators, by_column if sums_by_column(sample) else None


def _overlap_by_column(sample: Sample, together: Floats) -> Floats:
    """The correlation of g_uv with g_rv: indicators × variables × variables."""
    own = np.ix_(sample.own, sample.own)
    neither = np.array([sample.missing_with(v)[own] for v in range(sample.q)])
    # The rows that lack v and have both variables, by inclusion and exclusion.
    one = sample.both_missing[:-1, sample.own, None]
    lacking = sample.n_missing[:, None, None] - one - one.transpose(0, 2, 1) + neither
    a = (sample.n_lacking / sample.n_observed[:, None]).T[:, :, None]
    b = a.transpose(0, 2, 1)
    gram = lacking * (1 - a - b) + together * a * b
    scale = np.where(sample.indicator_squares > 0, sample.indicator_squares, np.inf).T ** -0.5
    overlap: Floats = gram * scale[:, :, None] * scale[:, None, :]
    return overlap


class Cumulants:
    """Of scores Σ x M when the rows are permuted within `strata`, or within the whole table.

    `indicators` are q × rows of 0 and 1, and x must sum to 0 in each stratum.
    """

    def __init__(self, indicators: Floats, strata: Ints | None) -> None:
        self._indicators = indicators
        self._strata = None if strata is None else Groups(strata)

    def scores(self, x: Floats, holes: Bools) -> tuple[Floats, Floats, Floats]:
        """z, γ and the score's sd, for features × rows that are 0 at the `holes` of all of them."""
        n, lacking = self._counts(holes)
        a = lacking / np.maximum(n, 1)
        g2 = lacking * (1 - a)
        x2, x3, x4 = self._powers(x)
        variance = (x2 / np.maximum(n - 1, 1)) @ g2.T
        third = (x3 * n / np.maximum((n - 1) * (n - 2), 1)) @ (g2 * (1 - 2 * a)).T
        n = np.maximum(n, 1)
        fourth = (x4 / n - 3 * (x2 / n) ** 2) @ (g2 * (1 - 6 * a * (1 - a))).T
        inverse = np.where(variance > 1e-9, variance, np.inf) ** -0.5
        z = (x.astype(self._indicators.dtype, copy=False) @ self._indicators.T) * inverse
        return z, skewness_bound(third * inverse**3, fourth * inverse**4), variance * inverse

    def _powers(self, x: Floats) -> list[Floats]:
        """Σ x², Σ x³ and Σ x⁴: features × strata."""
        squares = x * x
        if self._strata is None:
            crossed = [np.einsum("ij,ij->i", squares, other) for other in (x, squares)]
            return [sums[:, None] for sums in (squares.sum(axis=1), *crossed)]
        return [self._strata.sum(power) for power in (squares, squares * x, squares**2)]

    def _counts(self, holes: Bools) -> tuple[Floats, Floats]:
        """By stratum: the rows that have the features, and those of them that lack each column."""
        dtype = self._indicators.dtype
        if self._strata is None:
            lacking = self._indicators @ (~holes).astype(dtype)
            return np.array([[np.count_nonzero(~holes)]], float), lacking[:, None].astype(float)
        from scipy import sparse  # slow to import

        rows, n_strata = np.flatnonzero(~holes), self._strata.n_groups
        strata = self._strata.codes[rows]
        having = sparse.coo_array(
            (np.ones(len(rows), dtype), (strata, rows)), (n_strata, len(holes))
        )
        counts = np.bincount(strata, minlength=n_strata).astype(float)
        return counts[None], (having @ self._by_row).T.astype(float)

    @cached_property
    def _by_row(self) -> Floats:
        return np.ascontiguousarray(self._indicators.T)


def _tested_indicators(features: Features) -> Floats:
    """Indicators × rows. Single precision halves a large table's work, and counts up to 2²⁴."""
    table, sample = features.table, features.sample
    tested = sample.indicators[sample.tested]
    is_large = table.n_rows * sample.q >= 1 << 20 and table.n_rows < 1 << 24
    indicators = np.empty((len(tested), table.n_rows), np.float32 if is_large else np.float64)
    for row, j in zip(indicators, tested, strict=True):
        row[:] = table.missing(j)
    return indicators


# The same scores from sums that add, for rows that lie in partitions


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
        step = n // max(_CORRELATION_CELLS // 4 // d, 4096) | 1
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
        return add_sums(self, other)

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
