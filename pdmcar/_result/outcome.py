"""The figures of a result, which its views put into words and pictures."""

from __future__ import annotations

from collections.abc import Hashable, Mapping, Sequence
from dataclasses import dataclass, field

import pandas as pd

from pdmcar._calibrate.outcome import SIGNIFICANT
from pdmcar._methods import METHODS
from pdmcar._notes import KINDS, Ignored, Note
from pdmcar._numerics import chi2_tail
from pdmcar._result.formats import pressing
from pdmcar._result.tables import Findings
from pdmcar._wording import name, words


@dataclass(frozen=True, repr=False)
class Outcome:
    """The part of `MCARResult` that has no views. Its fields are described there."""

    statistic: float
    df: int
    pvalue: float
    method: str
    calibration: str
    n_resamples: int
    n_obs: int
    reliable: bool
    notes: tuple[Note, ...]
    _findings: Findings = field(compare=False)
    pvalue_is_bound: bool = False
    given: tuple[Hashable, ...] = ()
    cluster: tuple[Hashable, ...] = ()
    time: Hashable = None
    _basis: str = ""
    _version: str = ""  # of the release that ran the test
    _ignore: Mapping[str, tuple[Hashable, ...] | None] = field(default_factory=dict, compare=False)

    @property
    def basis(self) -> str:
        """What the p-value was computed from, such as "chi-squared" or "1,999 permutations"."""
        return self._basis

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
        """The hypothesis that was tested, in words."""
        if not self._adjusted_for:
            return "values are missing completely at random (MCAR)"
        return f"missingness depends on nothing but {words(list(map(name, self._adjusted_for)))}"

    @property
    def effect_size(self) -> float:
        """The largest absolute correlation of a variable with a column's missingness.

        Under ``given`` it is adjusted for the given columns.
        """
        return self._findings.effect_size

    @property
    def effect_found(self) -> float:
        """The largest absolute correlation among the significant pairs, or the strongest one's.

        For a variable with a long tail it is that of the ranks, if that is larger. A column of
        labels counts as a whole. A check compares this with its ``min_effect``.
        """
        return self._findings.effect_found(SIGNIFICANT)

    @property
    def shift_bound(self) -> float:
        """An upper 95% confidence bound on the largest shift that ``dropna()`` gives a mean.

        It is in standard deviations, and against the mean of the observed values. It covers the
        tested and the given columns, but for those that only number the rows. It allows for
        clusters and time, and is NaN if no row is complete.
        """
        cost = self._findings.cost
        return float("nan") if cost is None else cost.bound

    @property
    def pairs(self) -> pd.DataFrame:
        """Each variable against each other column's missingness, strongest evidence first.

        The columns are ``variable``, ``indicator``, ``covariance``, ``correlation``,
        ``mean_when_observed``, ``mean_when_missing``, ``z``, ``pvalue`` and ``pvalue_adjusted``.
        An indicator is 1 where observed, so a negative correlation means that more is missing at
        high values.

        They are An2's pairs. Under ``"An"`` they cover only the complete variables, and
        ``"omnibus"`` adds its curves and products. Under ``calibration="auto"`` the p-values are
        calibrated as the test's is. Otherwise they come from χ², adjusted by Holm's method.
        """
        return self._findings.pair_table()

    @property
    def per_column(self) -> pd.DataFrame:
        """A test of each incomplete column's missingness, strongest evidence first.

        The columns are ``n_missing``, ``statistic``, ``df``, ``pvalue`` and ``pvalue_adjusted``.
        """
        return self._findings.column_table()

    @property
    def predictors(self) -> pd.DataFrame:
        """For each column whose missingness depends on something, up to five that explain it.

        The columns are ``indicator``, ``variable`` and ``r_squared``. The variables are chosen one
        after another, and ``r_squared`` is what they explain so far. Row numbers are never chosen.
        """
        return self._findings.predictor_table()

    @property
    def auxiliaries(self) -> pd.DataFrame:
        """The columns to put in each incomplete column's imputation model.

        ``predicts`` says whether ``variable`` predicts the ``"missingness"`` of ``column``, its
        ``"values"``, or ``"both"``. The first kind lessens bias, and the second lessens variance.
        Add the variables of your own analysis, which the table cannot know.
        """
        return self._findings.auxiliary_table(self.given)

    @property
    def _adjusted_for(self) -> list[Hashable]:
        """The columns that the pairs' figures are adjusted for."""
        has_visits = bool(self.cluster) and self.time is not None
        return [*self.given, self.time] if has_visits else list(self.given)

    @property
    def _heard(self) -> list[Note]:
        """The notes that ``ignore=`` did not silence."""
        return Ignored(self._ignore).heard(self.notes)

    def _pressing(self, notes: Sequence[Note]) -> list[Note]:
        """The doubts and cautions among the notes, and what makes a pass mean less if it is one."""
        weakening = [
            note
            for note in notes
            if note.severity == "info" and self.pvalue >= SIGNIFICANT
            if note.code in KINDS and KINDS[note.code].weakens_pass
        ]
        return [*pressing(notes), *weakening]
