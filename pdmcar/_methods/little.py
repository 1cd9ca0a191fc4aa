"""Little's (1988) test."""

from functools import cached_property
from typing import NamedTuple

import numpy as np

from pdmcar._methods.doubts import Doubt, size_doubts, skew_doubts
from pdmcar._methods.em import NormalModel
from pdmcar._methods.limits import Limit
from pdmcar._methods.method import Method, Statistic
from pdmcar._methods.omega.correlation import Correlation
from pdmcar._moments.pattern_sums import PatternSums
from pdmcar._moments.patterns import unpack
from pdmcar._moments.sample import Sample
from pdmcar._progress import Progress
from pdmcar._types import Bools, Floats

# EM creeps towards a singular Σ, so its zero eigenvalues are only this near to zero.
_SINGULAR = 1e-6


class _Fitted(NamedTuple):
    statistic: Statistic
    singular: bool  # whether the estimate of Σ is


class Little(Method):
    name = "little"
    title = "Little's test"
    limit = Limit(incomplete=100, variables=500, pairs=50_000, wider="An2")
    needs_pattern_sums = True

    def compute(self) -> Statistic:
        return self._fitted.statistic

    def doubts(self) -> list[Doubt]:
        sample, (_, df, converged) = self.sample, self.statistic
        doubts = []
        if not converged:
            doubts.append(Doubt("EM did not converge"))
        if self._fitted.singular:
            doubts.append(Doubt("the EM estimate of the covariance matrix is singular"))
        # The means of patterns are compared, so a row's leverage is 1 / the rows of its pattern.
        leverages = (1 / sample.counts) @ ~sample.holes[:, sample.own]
        return doubts + (size_doubts(sample, df) or skew_doubts(sample, leverages, df))

    @cached_property
    def _fitted(self) -> _Fitted:
        assert self.pattern_sums is not None
        return _fit(self.sample, self.pattern_sums, self.progress)


def _fit(sample: Sample, sums: PatternSums, progress: Progress) -> _Fitted:
    """d² = Σ_k n_k (ȳ_k - μ)' Σ⁻¹ (ȳ_k - μ), with μ and Σ from EM."""
    # d² is the same in any basis of the variables that share their holes. This one has no
    # exact relations within a block, such as that of a full set of dummies.
    correlation = Correlation.repaired(sample.correlations, sample.blocks, noise=0.0)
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
    return _Fitted(statistic, relations.size > 0)


def _df(missing: Bools, relations: Floats) -> int:
    """Σ_k rank(pattern k's part of Σ) - rank Σ, where `relations` spans Σ's null space."""
    d, nullity = relations.shape
    ranks = int((~missing).sum())
    if nullity:
        # A relation lowers a pattern's rank if it involves none of the pattern's holes.
        broken = (np.linalg.matrix_rank(relations[m], tol=1e-3) for m in missing if m.any())
        ranks -= nullity * len(missing) - int(sum(broken))
    return int(ranks - (d - nullity))
