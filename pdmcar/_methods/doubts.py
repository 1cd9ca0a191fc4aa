"""When a χ² limit can be trusted. docs/calibration.md has the measurements behind the limits."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from pdmcar._methods.omega.correlation import Correlation
from pdmcar._methods.omega.indicators import BlockIndicators
from pdmcar._methods.omega.matrix import Omega
from pdmcar._moments.sample import Sample
from pdmcar._table.table import Layout
from pdmcar._types import Bools, Floats

LEAST_ROWS = 50
LEAST_OBSERVED = 20
MOST_DF_PER_ROW = 0.5
MOST_EXCESS_VARIANCE = 0.08
LEAST_EIGENVALUE_OVER_NOISE = 10.0
# Past this excess kurtosis, a z far enough out to survive adjustment is too often chance.
_MOST_Z_KURTOSIS = 0.5


class Doubt(NamedTuple):
    """A reason for distrust. Its `cause` may name the {variable} and the {column} that show it."""

    cause: str
    variable: int | None = None
    column: int | None = None
    remedy: str = ""  # if another calibration is not the cure

    def worded(self, layout: Layout) -> str:
        variable = None if self.variable is None else layout.variables[self.variable].name
        column = None if self.column is None else layout.labels[self.column]
        return self.cause.format(variable=repr(variable), column=repr(column))


def covariance_doubts(omega: Omega, df: int) -> list[Doubt]:
    """The doubts of any quadratic form in the pairs' scores."""
    doubts = size_doubts(omega.indicators.sample, df) or _leverage_doubts(
        omega.indicators, omega.df
    )
    return doubts + collinearity_doubts(omega.correlation)


def size_doubts(sample: Sample, df: int) -> list[Doubt]:
    if sample.n < LEAST_ROWS:
        return [Doubt(f"{sample.n} rows are too few for the chi-squared limit")]
    if df > MOST_DF_PER_ROW * sample.n:
        return [Doubt(f"{df:,} degrees of freedom are too many for {sample.n:,} rows")]
    if sample.n_observed.min() < LEAST_OBSERVED:
        rarest = int(sample.variables[sample.n_observed.argmin()])
        return [Doubt("{variable} is observed in too few rows for the chi-squared limit", rarest)]
    return []


def collinearity_doubts(correlation: Correlation) -> list[Doubt]:
    """Ω⁺ magnifies the error of C in a direction whose variance is not well above that error."""
    limit = LEAST_EIGENVALUE_OVER_NOISE * correlation.noise * len(correlation.matrix)
    if correlation.smallest_eigenvalue >= limit:
        return []
    return [
        Doubt("incomplete variables are nearly collinear with others, or seldom seen with them")
    ]


def skew_doubts(sample: Sample, squared_leverages: Floats, df: int) -> list[Doubt]:
    """Σ_u |excess kurtosis of Z_u| Σ_i h_iu² is the statistic's variance beyond χ²'s 2 df."""
    excess = sample.non_normality * squared_leverages / (2 * df)
    if excess.sum() <= MOST_EXCESS_VARIANCE:
        return []
    cause = "some patterns of missingness are too rare for values as far from normal as {variable}"
    return [Doubt(cause, int(sample.variables[excess.argmax()]))]


def _leverage_doubts(indicators: BlockIndicators, df: int) -> list[Doubt]:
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
