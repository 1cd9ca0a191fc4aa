"""Aleksić's tests by the covariances of variables and indicators: An2, An and An1."""

from __future__ import annotations

from functools import cached_property

import numpy as np

from pdmcar._methods.doubts import Doubt, covariance_doubts
from pdmcar._methods.limits import Limit
from pdmcar._methods.method import Method, Statistic
from pdmcar._methods.omega import CHUNK_CELLS, EXACT, Correlation, quadratic_form
from pdmcar._methods.sample import Sample
from pdmcar._numerics import chi2_tail, chunks
from pdmcar._types import Floats, Ints


class An2(Method):
    """The paper's A″ (Theorem 2): n T' Ω⁺ T, with df = rank Ω.

    T has the covariance of every variable with every other column's indicator.
    """

    name = "An2"
    limit = Limit(incomplete=500, variables=2500, pairs=500_000, wider="omnibus")
    resamples = True

    def compute(self) -> Statistic:
        value, converged = quadratic_form(self.omega, self.progress)
        return Statistic(value, self.omega.df, converged)

    def doubts(self) -> list[Doubt]:
        doubts = [] if self.statistic.converged else [Doubt("not-converged")]
        return doubts + covariance_doubts(self.omega, self.statistic.df)


class An(An2):
    """The paper's Section 1: An2 on the complete variables alone, where Ω = Cov X ⊗ Cov R."""

    name = "An"
    limit = Limit(incomplete=1000, variables=2500, pairs=1_000_000, wider="omnibus")

    @cached_property
    def sample(self) -> Sample:
        return self.whole.only(self.whole.complete)


class An1(Method):
    """The paper's A′ (Theorem 1), which does not centre the incomplete variables."""

    name = "An1"
    limit = Limit(incomplete=50, variables=2500, pairs=5000, wider="An2")

    def compute(self) -> Statistic:
        return _theorem_1(self.sample)

    def doubts(self) -> list[Doubt]:
        return _doubts_of_means(self.sample) + covariance_doubts(self.omega, self.statistic.df)


def _theorem_1(sample: Sample) -> Statistic:
    """The form n T' Λ⁺ T, with T_uv the sample covariance of the zero-filled Z_u with R_v."""
    is_pair = sample.own[:, None] != np.arange(sample.q)
    sample = sample.only(is_pair.any(axis=1))
    u, v = np.nonzero(is_pair[is_pair.any(axis=1)])
    n = sample.n
    # A complete variable's mean cancels, here and in Λ, where c_u is 0.
    mu = np.where(sample.complete, 0.0, sample.mean_in_units / sample.sd_in_units)
    missing = sample.both_missing.diagonal()
    indicator_sums = sample.both_missing - np.outer(missing, missing) / n  # Σ c_u c_v
    t = (mu[u] * indicator_sums[sample.own[u], v] - sample.scores[u, v]) / (n - 1)

    covariance = _lemma_1(sample, mu, u, v)
    variance = covariance.diagonal()
    scale = np.where(variance > 0, variance, np.inf) ** -0.5
    values, vectors = np.linalg.eigh(covariance * scale * scale[:, None])
    kept = values > EXACT
    form = np.sum(((t * scale) @ vectors[:, kept]) ** 2 / values[kept])
    return Statistic(float(n * form), int(kept.sum()))


def _lemma_1(sample: Sample, mu: Floats, u: Ints, v: Ints) -> Floats:
    """Λ_uv,rs = C_ur E[R_u R_r c_v c_s] + μ_u μ_r Cov(c_u c_v, c_r c_s), with c = R - mean R."""
    correlation = Correlation.of_sample(sample)
    c_matrix = correlation.basis @ correlation.matrix @ correlation.basis.T
    # The expectations depend on a variable only through its indicator.
    combined, pair = np.unique(sample.own[u] * sample.q + v, return_inverse=True)
    own, other = np.divmod(combined, sample.q)
    share = sample.both_missing.diagonal() / sample.n
    mean_product = sample.both_missing[own, other] / sample.n - share[own] * share[other]
    first, second = np.zeros((2, len(own), len(own)))
    for patterns in chunks(len(sample.counts), CHUNK_CELLS // len(own)):
        holes, weight = sample.holes[patterns], np.sqrt(sample.counts[patterns, None])
        c = share - holes
        terms = weight * ~holes[:, own] * c[:, other]
        first += terms.T @ terms
        terms = weight * (c[:, own] * c[:, other] - mean_product)
        second += terms.T @ terms
    total = c_matrix[u][:, u] * first[pair][:, pair]
    total += np.outer(mu[u], mu[u]) * second[pair][:, pair]
    covariance: Floats = total / (sample.n - 1)
    return covariance


def _doubts_of_means(sample: Sample, *, max_mean: float = 1e4) -> list[Doubt]:
    """Under MCAR An1's T_uv estimates μ_u Cov(R_u, R_v), so one of the two must be 0.

    Past `max_mean` standard deviations from 0, rounding also swamps the smaller term of Λ.
    """
    u = np.flatnonzero(~sample.complete)
    if not len(u) or sample.q < 2:
        return []
    mean = np.abs(sample.mean_in_units / sample.sd_in_units)[u]
    if mean.max() > max_mean:
        return [Doubt("far-from-zero", variable=int(sample.variables[u[mean.argmax()]]))]

    # Pearson's χ² of each variable's own indicator against each other one.
    n, missing = sample.n, sample.n_missing
    covariance = sample.both_missing[:-1, :-1] - np.outer(missing, missing) / n
    chi2 = n * covariance**2 / np.outer(covariance.diagonal(), covariance.diagonal())
    np.fill_diagonal(chi2, 0.0)
    has_mean = mean * np.sqrt(sample.n_observed[u]) > 2
    chi2 = np.where(has_mean[:, None], chi2[sample.own[u]], 0.0)
    k, v = np.unravel_index(chi2.argmax(), chi2.shape)
    n_tests = sample.q * (sample.q - 1) / 2
    if chi2_tail(chi2[k, v], 1) * n_tests >= 0.05:
        return []
    return [Doubt("non-zero-mean", int(sample.variables[u[k]]), int(sample.indicators[v]))]
