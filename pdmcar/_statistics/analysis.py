"""A sample's tests: the statistic of each method, its doubts, and its p-value."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

from pdmcar._encoding.table import Table
from pdmcar._moments.lags import Lags
from pdmcar._moments.pattern_sums import PatternSums
from pdmcar._options import RESAMPLED_METHODS, Testing, generator
from pdmcar._progress import SILENT, Progress
from pdmcar._statistics import reliability
from pdmcar._statistics.an1 import an1
from pdmcar._statistics.an2 import Omega, Statistic, an2
from pdmcar._statistics.correlation import Correlation
from pdmcar._statistics.indicators import BlockIndicators
from pdmcar._statistics.little import Little, little
from pdmcar._statistics.pairs import Pairs
from pdmcar._statistics.pvalues import chi2_tail
from pdmcar._statistics.reliability import Doubt
from pdmcar._statistics.resampling import Resampled, enough_exceedances, resample
from pdmcar._statistics.sample import Sample
from pdmcar._types import Bools

# With fewer steps than this, no shift p-value can be below 0.05.
_LEAST_STEPS = 21


class PValue(NamedTuple):
    value: float
    calibration: str = "asymptotic"
    resampled: Resampled | None = None


@dataclass
class Analysis:
    """One method on one sample. Each member is computed when it is first asked for."""

    whole: Sample
    options: Testing
    table: Table | None = None  # if the rows are at hand
    pattern_sums: PatternSums | None = None
    lags: Lags | None = None
    timed: bool = False
    progress: Progress = SILENT

    @cached_property
    def sample(self) -> Sample:
        """The variables that the method's pairs cover."""
        return self.whole.only(self.whole.complete) if self.options.method == "An" else self.whole

    @property
    def has_pairs(self) -> bool:
        return bool(self.sample.indicator_squares.any())

    @cached_property
    def omega(self) -> Omega:
        # A variable without a pair is not in Ω, and must not sway the repair of C.
        sample = self.sample.only(self.sample.indicator_squares.sum(axis=1) > 0)
        return Omega(BlockIndicators(sample, self.progress), Correlation.of_sample(sample))

    @cached_property
    def statistic(self) -> Statistic:
        if self.options.method == "little":
            return self._little.statistic
        return an1(self.sample) if self.options.method == "An1" else an2(self.omega, self.progress)

    @cached_property
    def serial(self) -> list[Doubt]:
        return reliability.serial_doubts(self.sample, self.lags) if self.lags else []

    @cached_property
    def chi2_doubts(self) -> list[Doubt]:
        """Why the method's statistic may not be χ² under MCAR."""
        method, (_, df, converged) = self.options.method, self.statistic
        if method == "little":
            doubts = [Doubt("em not converged")] * (not converged)
            doubts += [Doubt("singular")] * self._little.singular
            size = reliability.size_doubts(self.sample, df)
            doubts += size or reliability.little_skew_doubts(self.sample, df)
        else:
            omega = self.omega
            doubts = [Doubt("not converged")] * (not converged)
            doubts += reliability.an1_doubts(self.sample) if method == "An1" else []
            size = reliability.size_doubts(omega.indicators.sample, df)
            doubts += size or reliability.skew_doubts(omega.indicators, omega.df)
            doubts += reliability.collinearity_doubts(omega.correlation)
        return doubts + (self.serial if self.timed else [])

    def trusted_columns(self, pairs: Pairs) -> Bools:
        """For each indicator, whether χ² holds for its own test and for its pairs."""
        correlation = self.omega.correlation
        is_series = self.timed or self.options.calibration == "shift"
        doubted = reliability.collinearity_doubts(correlation) or (is_series and self.serial)
        return reliability.trusted_columns(self.sample, pairs.z_kurtosis) & (not doubted)

    @cached_property
    def calibration(self) -> str:
        if self.options.calibration != "auto":
            return self.options.calibration
        if not self.can_resample or not self.chi2_doubts:
            return "asymptotic"
        return "shift" if self.timed and self.serial and not self.is_short else "permutation"

    @property
    def is_short(self) -> bool:
        """Whether the rows span too few steps of time for shifts to find anything."""
        return self.table is not None and self.table.timeline.steps < _LEAST_STEPS

    @property
    def can_resample(self) -> bool:
        return self.table is not None and self.options.method in RESAMPLED_METHODS

    def pvalue(self, least_resamples: int = 0) -> PValue:
        if self.calibration == "asymptotic" or self.table is None:
            return PValue(float(chi2_tail(self.statistic.value, self.statistic.df)))
        resampled = resample(
            self.table,
            self.omega.indicators,
            shift=self.calibration == "shift",
            n_resamples=max(self.options.n_resamples, least_resamples),
            stop_at=enough_exceedances(self.options.n_resamples),
            rng=generator(self.options.rng),
            progress=self.progress,
        )
        return PValue(resampled.pvalue, self.calibration, resampled)

    def doubts(self, pvalue: PValue) -> list[Doubt]:
        """Why this p-value may be wrong."""
        if pvalue.resampled is None:
            return self.chi2_doubts
        if pvalue.calibration == "permutation":
            return self.serial if self.timed else []
        return [Doubt("few shifts")] * self.is_short

    @cached_property
    def _little(self) -> Little:
        assert self.pattern_sums is not None
        return little(self.sample, self.pattern_sums, self.progress)
