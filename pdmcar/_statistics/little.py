"""Little's (1988) test."""

from typing import NamedTuple

import numpy as np

from pdmcar._moments.pattern_sums import PatternSums
from pdmcar._moments.patterns import unpack
from pdmcar._progress import SILENT, Progress
from pdmcar._statistics.an2 import Statistic
from pdmcar._statistics.correlation import Correlation, pairwise_correlations
from pdmcar._statistics.em import NormalModel
from pdmcar._statistics.sample import Sample
from pdmcar._types import Bools, Floats

# EM creeps towards a singular Σ, so its zero eigenvalues are only this near to zero.
_SINGULAR = 1e-6


class Little(NamedTuple):
    statistic: Statistic
    singular: bool  # whether the estimate of Σ is


def little(sample: Sample, sums: PatternSums, progress: Progress = SILENT) -> Little:
    """d² = Σ_k n_k (ȳ_k - μ)' Σ⁻¹ (ȳ_k - μ), with μ and Σ from EM."""
    # d² is the same in any basis of the variables that share their holes. This one has no
    # exact relations within a block, such as that of a full set of dummies.
    correlation = Correlation.repaired(pairwise_correlations(sample), sample, noise=0.0)
    weights, start = correlation.whitened
    own = np.array([v for v, _ in sample.blocks])[correlation.block]
    missing = sample.holes[:, own]

    filled = ~unpack(sums.keys, sample.filled_columns).all(axis=1)
    keys, factors = sums.keys[filled], sums.factors[filled]
    starts = np.flatnonzero(np.r_[True, (keys[1:] != keys[:-1]).any(axis=1)])
    ones, observed = factors[:, -1:], ~unpack(keys, sums.owners[sample.variables])
    standardised = (factors[:, sample.variables] - ones * sample.mean) / sample.sd * observed

    model = NormalModel(np.hstack([standardised @ weights, ones]), starts, missing, sample.counts)
    fit = model.fit(0.95 * start + 0.05 * np.eye(len(start)), progress)
    values, vectors = np.linalg.eigh(fit.covariance)
    relations = vectors[:, values < _SINGULAR]
    statistic = Statistic(model.distance(fit), _df(missing, relations), fit.converged)
    return Little(statistic, relations.size > 0)


def _df(missing: Bools, relations: Floats) -> int:
    """Σ_k rank(pattern k's part of Σ) - rank Σ, where `relations` spans Σ's null space."""
    d, nullity = relations.shape
    ranks = int((~missing).sum())
    if nullity:
        # A relation lowers a pattern's rank if it involves none of the pattern's holes.
        broken = (np.linalg.matrix_rank(relations[m], tol=1e-3) for m in missing if m.any())
        ranks -= nullity * len(missing) - int(sum(broken))
    return int(ranks - (d - nullity))
