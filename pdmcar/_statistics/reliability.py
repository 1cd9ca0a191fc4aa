"""When the χ² limit can be trusted. docs/calibration.md has the measurements behind the limits."""

from __future__ import annotations

from typing import Literal, NamedTuple

import numpy as np

from pdmcar._moments.lags import Lags
from pdmcar._statistics.correlation import Correlation
from pdmcar._statistics.indicators import BlockIndicators
from pdmcar._statistics.pvalues import chi2_tail
from pdmcar._statistics.sample import Sample
from pdmcar._types import Bools, Floats

LEAST_ROWS = 50
LEAST_OBSERVED = 20
MOST_DF_PER_ROW = 0.5
MOST_EXCESS_VARIANCE = 0.08
LEAST_EIGENVALUE_OVER_NOISE = 10.0
MOST_SERIAL_INFLATION = 0.1
# Past this excess kurtosis, a z far enough out to survive adjustment is too often chance.
_MOST_Z_KURTOSIS = 0.5
# Past this many standard deviations from 0, rounding swamps the smaller term of An1's Λ.
_MOST_AN1_MEAN = 1e4

Cause = Literal[
    "few rows", "few values", "many df", "skewed", "collinear", "serial", "an1 biased",
    "an1 rounding", "not converged", "em not converged", "singular", "few shifts",
]  # fmt: skip


class Doubt(NamedTuple):
    """A reason for distrust, with the variable and the column of the table that show it best."""

    cause: Cause
    variable: int | None = None
    column: int | None = None


def size_doubts(sample: Sample, df: int) -> list[Doubt]:
    if sample.n < LEAST_ROWS:
        return [Doubt("few rows")]
    if df > MOST_DF_PER_ROW * sample.n:
        return [Doubt("many df")]
    if sample.n_observed.min() < LEAST_OBSERVED:
        return [Doubt("few values", int(sample.variables[sample.n_observed.argmin()]))]
    return []


def collinearity_doubts(correlation: Correlation) -> list[Doubt]:
    """Ω⁺ magnifies the error of C in a direction whose variance is not well above that error."""
    limit = LEAST_EIGENVALUE_OVER_NOISE * correlation.noise * len(correlation.matrix)
    return [Doubt("collinear")] if correlation.smallest_eigenvalue < limit else []


def skew_doubts(indicators: BlockIndicators, df: int) -> list[Doubt]:
    sample = indicators.sample
    ranks = indicators.whitened[1].sum(axis=1)
    # No leverage exceeds 1, so Σ h² is at most the rank. That bound settles most large tables.
    if not _skew_doubts(sample, _by_variable(sample, ranks), df):
        return []
    return _skew_doubts(sample, _by_variable(sample, indicators.squared_leverages()), df)


def little_skew_doubts(sample: Sample, df: int) -> list[Doubt]:
    """Little compares the means of patterns, so a row's leverage is 1 / the rows of its pattern."""
    return _skew_doubts(sample, (1 / sample.counts) @ ~sample.holes[:, sample.own], df)


def _skew_doubts(sample: Sample, squared_leverages: Floats, df: int) -> list[Doubt]:
    """Σ_u |excess kurtosis of Z_u| Σ_i h_iu² is the statistic's variance beyond χ²'s 2 df."""
    excess = sample.non_normality * squared_leverages / (2 * df)
    if excess.sum() <= MOST_EXCESS_VARIANCE:
        return []
    return [Doubt("skewed", int(sample.variables[excess.argmax()]))]


def _by_variable(sample: Sample, by_block: Floats) -> Floats:
    spread = np.empty(len(sample.variables))
    for value, (_, members) in zip(by_block, sample.blocks, strict=True):
        spread[members] = value
    return spread


def trusted_columns(sample: Sample, z_kurtosis: Floats) -> Bools:
    """The conditions on size and skewness, for each indicator's own pairs."""
    df = np.sum(~np.isnan(z_kurtosis), axis=0)
    kurtosis = np.nan_to_num(z_kurtosis)
    trusted: Bools = (
        (kurtosis.sum(axis=0) <= 2 * df * MOST_EXCESS_VARIANCE)
        & (kurtosis.max(axis=0) <= _MOST_Z_KURTOSIS)
        & (df <= MOST_DF_PER_ROW * sample.n)
        & (sample.n >= LEAST_ROWS)
    )
    return trusted


def an1_doubts(sample: Sample) -> list[Doubt]:
    """Under MCAR An1's T_uv estimates μ_u Cov(R_u, R_v), so one of the two must be 0."""
    u = np.flatnonzero(~sample.complete)
    if not len(u) or sample.q < 2:
        return []
    mean = np.abs(sample.mean_in_units / sample.sd_in_units)[u]
    if mean.max() > _MOST_AN1_MEAN:
        return [Doubt("an1 rounding", int(sample.variables[u[mean.argmax()]]))]
    n, missing, own = sample.n, sample.n_missing, sample.own[u]
    covariance = sample.both_missing[:-1, :-1] - np.outer(missing, missing) / n
    chi2 = n * covariance**2 / np.outer(covariance.diagonal(), covariance.diagonal())
    np.fill_diagonal(chi2, 0.0)
    chi2 = chi2[own] * (mean**2 * sample.n_observed[u] > 4)[:, None]
    k, v = np.unravel_index(chi2.argmax(), chi2.shape)
    if chi2_tail(chi2[k, v], 1) * sample.q * (sample.q - 1) / 2 >= 0.05:
        return []
    return [Doubt("an1 biased", int(sample.variables[u[k]]), int(sample.indicators[v]))]


def serial_doubts(sample: Sample, lags: Lags) -> list[Doubt]:
    """Bartlett: a pair's variance grows by 2 Σ_k ρ_u(k) ρ_v(k), of its values and its holes."""
    u, v = sample.variables, sample.indicators
    pairs = lags.value_pairs[u]
    values = lags.value_products[u, 1:] / np.maximum(pairs[:, 1:], 1)
    share = sample.n_missing[:, None] / sample.n
    repeats, reach = lags.hole_repeats[v, 1:], lags.hole_pairs[v, 1:]
    holes = (repeats - share * reach) / (np.maximum(reach, 1) * (1 - share))
    inflation = 2 * values @ holes.T
    if inflation.max() <= MOST_SERIAL_INFLATION:
        return []

    # Either side alone does no harm, so the sum must stand out from what it would then be.
    value_noise = 1 / np.maximum(lags.value_anchors[u], 1)
    hole_noise = (share / (1 - share))[:, 0] / np.maximum(lags.hole_anchors[v], 1)
    variance = 4 * np.maximum(
        np.outer((values**2).sum(axis=1), hole_noise), np.outer(value_noise, (holes**2).sum(axis=1))
    )
    real = sample.indicator_squares > 0
    real &= inflation**2 > max(9.0, 2 * np.log(10 * real.size)) * variance
    inflation = np.where(real, inflation, 0.0)
    k, j = np.unravel_index(inflation.argmax(), inflation.shape)
    if inflation[k, j] <= MOST_SERIAL_INFLATION:
        return []
    return [Doubt("serial", int(u[k]), int(v[j]))]
