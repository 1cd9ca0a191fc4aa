"""When a χ² limit can be trusted. docs/figures.md has the size of the test within these limits."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from pdmcar._methods.omega import BlockIndicators, Correlation, Omega
from pdmcar._methods.sample import Sample
from pdmcar._types import Bools, Floats

LEAST_ROWS = 50
LEAST_OBSERVED = 20
MOST_DF_PER_ROW = 0.5
# The share by which the statistic's variance may exceed that of χ².
MOST_EXCESS_VARIANCE = 0.08


class Doubt(NamedTuple):
    """A reason to distrust a p-value, as a code with the positions and figures that show it."""

    code: str
    variable: int | None = None  # its place among the table's variables
    column: int | None = None  # its place among the table's columns
    numbers: tuple[float, ...] = ()


def covariance_doubts(omega: Omega, df: int) -> list[Doubt]:
    """The doubts of any quadratic form in the pairs' scores."""
    doubts = size_doubts(omega.indicators.sample, df)
    if not doubts:
        doubts = _leverage_doubts(omega.indicators, omega.df)
    return doubts + collinearity_doubts(omega.correlation)


def size_doubts(sample: Sample, df: int) -> list[Doubt]:
    """The first way in which the sample is too small, if there is any."""
    if sample.n < LEAST_ROWS:
        return [Doubt("few-rows", numbers=(sample.n,))]
    if df > MOST_DF_PER_ROW * sample.n:
        return [Doubt("many-df", numbers=(df, sample.n))]
    rarest = int(sample.n_observed.argmin())
    if (n_observed := int(sample.n_observed[rarest])) < LEAST_OBSERVED:
        return [Doubt("few-values", int(sample.variables[rarest]), numbers=(n_observed,))]
    return []


def collinearity_doubts(correlation: Correlation, *, margin: float = 10.0) -> list[Doubt]:
    """Ω⁺ magnifies the error of C in a direction whose variance is not `margin` times that."""
    error = correlation.noise * len(correlation.matrix)
    return [] if correlation.smallest_eigenvalue >= margin * error else [Doubt("collinear")]


def skew_doubts(sample: Sample, squared_leverages: Floats, df: int) -> list[Doubt]:
    """Σ_u |excess kurtosis of Z_u| Σ_i h_iu² is the statistic's variance beyond χ²'s 2 df."""
    excess = sample.non_normality * squared_leverages / (2 * df)
    if excess.sum() <= MOST_EXCESS_VARIANCE:
        return []
    return [Doubt("not-normal", int(sample.variables[excess.argmax()]))]


def _leverage_doubts(indicators: BlockIndicators, df: int) -> list[Doubt]:
    """`skew_doubts` of An2, from two bounds if they settle it, since leverages are slow to sum."""
    sample = indicators.sample
    ranks = indicators.whitened[1].sum(axis=1)
    # No leverage exceeds 1, so Σ h² is at most the rank. That bound settles most large tables.
    if not skew_doubts(sample, _by_variable(sample, ranks), df):
        return []
    # It is least if all rows have the same leverage, which settles most skewed tables.
    least = skew_doubts(sample, _by_variable(sample, ranks**2 / indicators.n_observed), df)
    return least or skew_doubts(sample, _by_variable(sample, indicators.squared_leverages()), df)


def _by_variable(sample: Sample, by_block: Floats) -> Floats:
    spread = np.empty(len(sample.variables))
    for value, (_, members) in zip(by_block, sample.blocks, strict=True):
        spread[members] = value
    return spread


def trusted_columns(sample: Sample, z_kurtosis: Floats, *, max_kurtosis: float = 0.5) -> Bools:
    """The conditions on size and skewness, for each indicator's own pairs.

    `z_kurtosis` is variables × indicators, and NaN where a pair is void. Past `max_kurtosis`, a z
    that is far enough out to survive adjustment is too often chance.
    """
    df = np.sum(~np.isnan(z_kurtosis), axis=0)
    kurtosis = np.nan_to_num(z_kurtosis)
    trusted: Bools = (
        (kurtosis.sum(axis=0) <= 2 * df * MOST_EXCESS_VARIANCE)
        & (kurtosis.max(axis=0) <= max_kurtosis)
        & (df <= MOST_DF_PER_ROW * sample.n)
        & (sample.n >= LEAST_ROWS)
    )
    return trusted
