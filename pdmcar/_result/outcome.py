"""The figures of a result, which its views put into words and pictures."""

from __future__ import annotations

from collections.abc import Hashable
from dataclasses import dataclass, field

import pandas as pd

from pdmcar._findings.findings import SIGNIFICANT, Findings
from pdmcar._methods import METHODS
from pdmcar._tails import chi2_tail
from pdmcar._wording import count, name, words


@dataclass(frozen=True, repr=False)
class Outcome:
    statistic: float
    df: int
    pvalue: float
    method: str
    calibration: str
    n_resamples: int
    n_obs: int
    reliable: bool
    notes: tuple[str, ...]
    _findings: Findings = field(compare=False)
    pvalue_is_bound: bool = False
    given: tuple[Hashable, ...] = ()
    cluster: tuple[Hashable, ...] = ()
    time: Hashable = None
    _basis: str = ""

    @property
    def basis(self) -> str:
        """What the p-value was computed from, such as "chi-squared" or "1,999 permutations"."""
        stored = count(self.n_resamples, self.calibration) if self.n_resamples else "chi-squared"
        return self._basis or stored

    @property
    def pvalue_chi2(self) -> float:
        """The χ² tail of ``statistic`` and ``df``: the paper's p-value, be it reliable or not.

        It is what ``calibration="asymptotic"`` gives, and NaN where the statistic has no χ²
        limit: under ``method="omnibus"``, ``given`` or ``cluster``.
        """
        if self.given or self.cluster or not METHODS[self.method].has_limit():
            return float("nan")
        return float(chi2_tail(self.statistic, self.df))

    @property
    def null_hypothesis(self) -> str:
        known = [*self.given, *([self.time] if self.cluster and self.time is not None else [])]
        if not known:
            return "values are missing completely at random (MCAR)"
        return f"missingness depends on nothing but {words([name(label) for label in known])}"

    @property
    def effect_found(self) -> float:
        """The largest absolute correlation among the significant pairs, or the strongest one's."""
        return self._findings.effect_found(SIGNIFICANT)

    @property
    def predictors(self) -> pd.DataFrame:
        """For each column whose missingness depends on something, the few columns that explain it.

        They are chosen one after another, and ``r_squared`` is what they explain so far.
        """
        return self._findings.predictor_table()

    @property
    def auxiliaries(self) -> pd.DataFrame:
        """The columns to put in each incomplete column's imputation model.

        ``predicts`` says whether ``variable`` predicts the ``"missingness"`` of ``column``, its
        ``"values"``, or ``"both"``. The first kind lessens bias, and the second lessens variance.
        """
        return self._findings.auxiliary_table(self.given)

    @property
    def shift_bound(self) -> float:
        """An upper 95% confidence bound on the largest shift that ``dropna()`` gives a mean.

        It is in standard deviations, and against the mean of the observed values. It allows for
        clusters and time, and is NaN if no row is complete.
        """
        cost = self._findings.cost
        return float("nan") if cost is None else cost.bound

    @property
    def effect_size(self) -> float:
        """The largest absolute correlation of a variable with an indicator."""
        return self._findings.effect_size

    @property
    def pairs(self) -> pd.DataFrame:
        """Each variable against each other column's missingness, strongest evidence first."""
        return self._findings.pair_table()

    @property
    def per_column(self) -> pd.DataFrame:
        """A test of each incomplete column's missingness, strongest evidence first."""
        return self._findings.column_table()
