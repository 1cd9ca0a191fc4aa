"""The search without resampling: tails of the permutation distribution from its cumulants.

Each approximation errs towards a larger p-value, and the cost does not grow with the rows.
"""

from __future__ import annotations

import math
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from pdmcar._calibrate.evidence import FAR_OUT, Evidence, Found, Shares, by_test, log_tail
from pdmcar._calibrate.features import Family
from pdmcar._calibrate.outcome import SumsByKey
from pdmcar._calibrate.scores import Scores, shrunk_squares, sum_weights
from pdmcar._methods.doubts import Doubt
from pdmcar._numerics import add_sums, chi2_tail, chunks
from pdmcar._types import Floats, Ints

# A pair that rests on few rows can seldom be significant, so it gets less of the level: its weight
# is min(V / 12, 1) / (1 + (3 γ)²), with V its score's variance. Equal weights cost 3 to 4 points
# of power on real tables. The floor keeps a rare pair within reach of strong evidence.
_FULL_VARIANCE, _SKEW_DAMPING, _LEAST_WEIGHT = 12, 3, 0.03
# `shrunk_squares` leaves a z with a variance of about 1 / (1 + 0.4 γ). Taking that for 1 costs a
# point of power against several causes.
_VARIANCE_LOSS = 0.4
# Yates's half step. Without it the tail of a rare count is up to twice the one that is reported.
_CONTINUITY = 0.5
_SMALLEST = 1e-300


def closed_search(
    scores: Scores, crossed: Floats | None = None, shown: Scores | None = None
) -> Found:
    """For rows that are not independent, `scores` has robust z, and `shown` the plain ones.

    `crossed` then has the correlations of the robust z: indicators × variables × variables.
    """
    families, tests = scores.families.members, []
    weights = [_weights(scores, family) for family in families]
    of_columns = np.maximum(weights[0].max(axis=0), _LEAST_WEIGHT)
    shares = Shares(scores, weights, of_columns)
    within, best = np.full((2, scores.z.shape[1]), -np.inf)
    for family, weight, counts in zip(families, weights, shares.counts, strict=True):
        part = family.features
        tail = _log_tails(scores.z[part], scores.gamma[part], family.df)
        weighted = np.log(np.maximum(weight, _SMALLEST, dtype=float)) - tail
        strength = weighted - min(shares.log_factor[family.name], 700.0)
        tests.append((strength, np.exp(tail), _sidak(strength)))
        best = np.maximum(best, strength.max(axis=0))
        factor = np.maximum(counts, _LEAST_WEIGHT) / shares.share[family.name]
        within = np.maximum(within, weighted.max(axis=0) - np.log(factor))

    columns, table = _sums(scores, crossed)
    columns = np.where(shares.summed, -np.log(np.maximum(columns, _SMALLEST)), -np.inf)
    best = np.maximum(best, columns + np.log(of_columns) - shares.log_factor["columns"])
    within = np.maximum(within, columns + np.log(shares.share["columns"] or 1.0))
    of_table = -math.log(max(table, _SMALLEST)) - float(shares.log_factor["table"])
    overall = max(float(best.max()), of_table)
    tested = (scores.sd > 0).any(axis=0)
    by_column = best, np.where(tested, _sidak(within), 1.0), np.where(tested, _sidak(best), 1.0)
    evidence = Evidence.of_families(shown or scores, tests, by_column)
    return Found(float(_sidak(np.array(overall))), overall, evidence)


def pair_tails(z: Floats, gamma: Floats, df: int = 1) -> Floats:
    """log p, by the χ² tail of the Poisson deviance. One step of that count moves z by γ."""
    squares = shrunk_squares(np.maximum(np.abs(z) - _CONTINUITY * gamma, 0.0), gamma)
    return log_tail(by_test(squares, df), df)


def _weights(scores: Scores, family: Family) -> Floats:
    """For the weighted Bonferroni rule. They depend on the margins alone, not on any score."""
    sd, gamma = (a[family.features][:: family.df] for a in (scores.sd, scores.gamma))
    weights: Floats = np.maximum(
        np.minimum(sd**2 / _FULL_VARIANCE, 1) / (1 + (_SKEW_DAMPING * gamma) ** 2), _LEAST_WEIGHT
    )
    return np.where(by_test(scores.sd[family.features], family.df) > 0, weights, 0.0)


def _log_tails(z: Floats, gamma: Floats, df: int) -> Floats:
    tails = np.empty((len(z) // df, z.shape[1]))
    for v in chunks(z.shape[1], (1 << 18) // len(z)):
        tails[:, v] = pair_tails(z[:, v], gamma[:, v], df)
    return tails


def _sidak(strength: Floats) -> Floats:
    """Šidák's 1 - exp(-p) of the Bonferroni p-value p = exp(-strength), for many tests."""
    pvalue: Floats = -np.expm1(-np.exp(np.minimum(-strength, 50.0)))
    return pvalue


def _sums(scores: Scores, by_column: Floats | None) -> tuple[Floats, float]:
    """The p-values of each column's sum of squares, and of the table's."""
    part = scores.families.members[0].features
    used = (scores.sd[part] > 0).astype(float)
    shrunk = shrunk_squares(scores.z[part], scores.gamma[part]) * used
    covariance, squares, count = scores.covariance, shrunk.sum(axis=0), used.sum(axis=0)
    crossed, largest = covariance**2 @ used, _largest_eigenvalue(covariance)
    if by_column is None and scores.by_column is not None:
        by_column = scores.correlation * scores.by_column()
    if by_column is not None:
        gamma = scores.gamma[part]
        weight = used * sum_weights(gamma)
        y = np.copysign(np.sqrt(shrunk), scores.z[part]) * weight
        columns = _ridge_tails(y, weight / np.sqrt(1 + _VARIANCE_LOSS * gamma), by_column)
    else:
        columns = _sum_tail(squares, count, (used * crossed).sum(axis=0), largest)
    spread = np.sum(used * (crossed @ scores.indicators**2))
    largest *= _largest_eigenvalue(scores.indicators)
    return columns, float(_sum_tail(squares.sum(), count.sum(), spread, largest))


def _ridge_tails(y: Floats, sd: Floats, correlation: Floats) -> Floats:
    """P-values of y' (C + I)⁻¹ y in each column, where y has the covariance C.

    The form is a weighted sum of χ²₁ variables. It is compared with the shifted and scaled χ² that
    has the same three cumulants (Pearson, 1959).
    """
    values, vectors = np.linalg.eigh(correlation * sd.T[:, None, :] * sd.T[:, :, None])
    values = values.clip(min=0.0)
    forms = ((y.T[:, None, :] @ vectors)[:, 0] ** 2 / (1 + values)).sum(axis=1)
    c1, c2, c3 = (((values / (1 + values)) ** k).sum(axis=1).clip(min=1e-9) for k in (1, 2, 3))
    df = c2**3 / c3**2
    return chi2_tail(np.maximum((forms - c1) * c2 / c3 + df, 0.0), df)


def _sum_tail(total: Floats, mean: Floats, spread: Floats, largest: float) -> Floats:
    """P(Σ λ_k χ²₁ ≥ total), given Σ λ and Σ λ², as if every λ were the largest or tiny."""
    spread = np.maximum(spread, 1.0)
    scale = np.minimum(largest, np.sqrt(spread))
    df = spread / scale**2
    return np.where(mean > 0, chi2_tail(np.maximum((total - mean) / scale + df, 0.0), df), 1.0)


def _largest_eigenvalue(matrix: Floats) -> float:
    """By power iteration if the matrix is large."""
    if len(matrix) <= 100:
        return float(np.linalg.eigvalsh(matrix)[-1])
    vector = np.cos(np.arange(len(matrix)))
    for _ in range(30):
        vector = matrix @ (vector / np.linalg.norm(vector))
    return float(np.linalg.norm(vector))


# The search among many clusters, with cluster-robust variances in place of resamples.
#
# With x a standardised feature and g an indicator, centred on the rows that have x, let s_c be
# cluster c's sum of x g. The score Σ s_c is compared with the larger of two variances:
#
#     V₁ = Σ s_c², the sandwich of Liang and Zeger (Biometrika, 1986), and
#     V₀ = V (1 + ρ (Σ X_c² / Σ x² - 1)), Moulton's (Journal of Econometrics, 1986).
#
# V is the variance for independent rows, X_c a cluster's sum of x, and ρ the indicator's intraclass
# correlation. V₁ holds under any dependence within clusters, but is far too small when a few
# clusters hold the missing values and happen to be alike. V₀ covers that case.

# From so many clusters of equal size on, the closed form is about as powerful as the exchanges.
# Unequal ones count as Kish's (Σ n_c)² / Σ n_c², since a giant cluster hides its own variance.
LEAST_CLUSTERS = 150


@dataclass(frozen=True)
class ClusterSums:
    """Sums over clusters. Those of tables that share no cluster add up."""

    powers: Floats  # Σ s_c, Σ s_c² and Σ s_c⁴: 3 × features × indicators
    crossed: Floats  # Σ s_c s_c' of the first d features: indicators × d × d
    values: Floats  # Σ x² and Σ X_c²: 2 × features
    holes: Floats  # the same of the indicators
    sizes: Floats  # the clusters, Σ n_c and Σ n_c²

    @classmethod
    def of(cls, x: Floats, m: Floats, share: Floats, clusters: Ints, d: int) -> ClusterSums:
        """From rows × features that are 0 where missing, and centred indicators × rows.

        `share` has each indicator's mean on the rows that have each feature. The clusters are
        numbered from 0, and `d` is 0 if the sums over each column are not wanted.
        """
        from scipy import sparse  # slow to import

        sizes, starts = np.bincount(clusters), np.arange(len(x) + 1)

        def by_cluster(weights: Floats) -> Floats:
            # Stored by column, so the rows are read in their own order and need no sort.
            cells = weights, clusters, starts
            return np.asarray(sparse.csc_array(cells, shape=(len(sizes), len(x))) @ x)

        totals = by_cluster(np.ones(len(x)))
        powers, crossed = np.zeros((3, x.shape[1], len(m))), np.zeros((len(m), d, d))
        holes = np.zeros((2, len(m)))
        for v in np.flatnonzero(m.any(axis=1)):
            s = by_cluster(m[v]) - share[:, v] * totals
            crossed[v], squares = s[:, :d].T @ s[:, :d], s * s
            powers[:, :, v] = s.sum(axis=0), squares.sum(axis=0), _squares(squares)
            holes[:, v] = m[v] @ m[v], np.square(np.bincount(clusters, m[v])).sum()
        counts = np.array([np.count_nonzero(sizes), len(x), sizes @ sizes], dtype=float)
        return cls(powers, crossed, np.array([_squares(x), _squares(totals)]), holes, counts)

    def merge(self, other: ClusterSums) -> ClusterSums:
        return add_sums(self, other)

    def standardised(self, n_observed: Floats) -> ClusterSums:
        """The sums that the features would have given with a variance of 1."""
        squares = self.values[0]
        scale = np.sqrt(np.maximum(n_observed - 1, 0) / np.where(squares > 0, squares, np.inf))
        first = scale[: self.crossed.shape[1]]
        return replace(
            self,
            powers=self.powers * (scale ** np.array([[1], [2], [4]]))[:, :, None],
            crossed=self.crossed * np.outer(first, first),
            values=self.values * scale**2,
        )

    @property
    def design_effect(self) -> Floats:
        """V₀ / V."""
        _, n, squares = self.sizes
        within, between = self.holes
        rho = (between / np.where(within > 0, within, np.inf) - 1) * n / max(squares - n, 1)
        alike = self.values[1] / np.where(self.values[0] > 0, self.values[0], np.inf) - 1
        effect: Floats = np.maximum(1 + np.outer(alike, rho.clip(0, 1)), 1e-9)
        return effect


class SummedClusters(NamedTuple):
    """All that the test needs of clusters whose rows are not at hand."""

    sums: ClusterSums
    by_size: SumsByKey


def clustered_search(scores: Scores, sums: ClusterSums) -> tuple[Found, Floats]:
    """What the search finds, and by how much the clusters widen each score's spread."""
    sd = np.where(scores.sd > 0, scores.sd, np.inf).astype(float)
    inflation = np.sqrt(np.maximum(sums.powers[1] / sd**2, sums.design_effect))
    spread = np.sqrt(np.einsum("vuu->vu", sums.crossed))
    spread[spread == 0] = np.inf
    robust = replace(
        scores,
        families=scores.families.without("table", *(() if spread.size else ("columns",))),
        z=sums.powers[0] / sd / inflation,
        gamma=np.zeros(sd.shape),
        sd=scores.sd / np.maximum(inflation, 1.0),
    )
    crossed = sums.crossed / spread[:, :, None] / spread[:, None, :]
    found = closed_search(robust, crossed if spread.size else None, shown=scores)
    return found, np.maximum(inflation, 1.0)


def are_many(sizes: Floats) -> bool:
    """Whether there are clusters enough, from their number, Σ n_c and Σ n_c²."""
    _, n, squares = sizes
    return bool(n**2 >= LEAST_CLUSTERS * squares)


def cluster_doubts(
    scores: Scores, sums: ClusterSums, found: Found, *, min_terms: int = 30
) -> list[Doubt]:
    """Whether all that stands out rests on a few clusters, which only exchanges can judge.

    The central limit theorem needs about `min_terms`. With fewer, V₁ grows with the score itself,
    so such pairs get Bonferroni's p-value by V₀ alone.
    """
    few = (sums.powers[1] ** 2 < min_terms * sums.powers[2]) & (scores.sd > 0)
    inflation = np.sqrt(np.maximum(sums.design_effect[few], 1.0))
    tails = pair_tails(scores.z[few] / inflation, scores.gamma[few] * inflation)
    pvalue = np.exp(tails.min(initial=0.0)) * np.count_nonzero(scores.sd)
    if pvalue < FAR_OUT <= found.pvalue:
        return [Doubt("few-clusters-stand-out", numbers=(float(sums.sizes[1]),))]
    return []


def _squares(x: Floats) -> Floats:
    sums: Floats = np.einsum("ij,ij->j", x, x)
    return sums
