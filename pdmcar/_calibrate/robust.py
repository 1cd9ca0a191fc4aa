"""The search among many clusters, with cluster-robust variances in place of resamples.

With x a standardised feature and g an indicator, centred on the rows that have x, let s_c be
cluster c's sum of x g. The score Σ s_c is compared with the larger of two variances:

    V₁ = Σ s_c², the sandwich of Liang and Zeger (Biometrika, 1986), and
    V₀ = V (1 + ρ (Σ X_c² / Σ x² - 1)), Moulton's (Journal of Econometrics, 1986).

V is the variance for independent rows, X_c a cluster's sum of x, and ρ the indicator's intraclass
correlation. V₁ holds under any dependence within clusters, but is far too small when a few
clusters hold the missing values and happen to be alike. V₀ covers that case.
"""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from pdmcar._calibrate.closed import closed_search, pair_tails
from pdmcar._calibrate.evidence import FAR_OUT, Found
from pdmcar._calibrate.scores import Scores
from pdmcar._calibrate.second import SumsByKey
from pdmcar._methods.doubts import Doubt
from pdmcar._types import Floats, Ints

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
        return ClusterSums(*map(np.add, vars(self).values(), vars(other).values()))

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
