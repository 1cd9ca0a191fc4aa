"""Aleksić's A'n (Theorem 1), which does not centre the incomplete variables."""

import numpy as np

from pdmcar._encoding.table import chunks
from pdmcar._statistics.an2 import Statistic
from pdmcar._statistics.correlation import EXACT, Correlation
from pdmcar._statistics.indicators import CHUNK_CELLS
from pdmcar._statistics.sample import Sample
from pdmcar._types import Floats, Ints


def an1(sample: Sample) -> Statistic:
    """n T' Λ⁺ T, with T_uv the sample covariance of the zero-filled Z_u with R_v."""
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
