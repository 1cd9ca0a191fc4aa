"""What every method states, and the omnibus test, which has no statistic but the search's."""

from __future__ import annotations

from abc import ABC, abstractmethod
from functools import cached_property
from typing import ClassVar, NamedTuple

import numpy as np

from pdmcar._methods.doubts import Doubt
from pdmcar._methods.limits import MOST_COLUMNS, Limit
from pdmcar._methods.moments import PatternSums
from pdmcar._methods.omega import BlockIndicators, Correlation, Omega, column_tests
from pdmcar._methods.sample import Sample
from pdmcar._numerics import chi2_tail
from pdmcar._progress import SILENT, Progress
from pdmcar._table.source import Source
from pdmcar._types import Floats, Ints


class Statistic(NamedTuple):
    """A test statistic, and whether the iteration for it, if any, reached its end."""

    value: float
    df: int
    converged: bool = True


class Method(ABC):
    """One method on one sample. Each member is computed when it is first asked for."""

    name: ClassVar[str]
    title: ClassVar[str] = ""  # how a result names it, if not as "<name> test"
    limit: ClassVar[Limit]
    needs_pattern_sums: ClassVar[bool] = False
    # Moving rows gives new scores, so it can calibrate only a function of the scores.
    resamples: ClassVar[bool] = False
    # The families of features that its search adds to the variables' ranks and tails.
    shapes: ClassVar[tuple[str, ...]] = ()

    def __init__(
        self, whole: Sample, pattern_sums: PatternSums | None = None, progress: Progress = SILENT
    ) -> None:
        self.whole, self.pattern_sums, self.progress = whole, pattern_sums, progress

    @classmethod
    def has_limit(cls) -> bool:
        """Whether the statistic is a quadratic form with a χ² limit, for independent rows."""
        return True

    @classmethod  # noqa: B027
    def read(cls, source: Source) -> None:
        """Change how the source is read, before its table is made."""

    @cached_property
    def statistic(self) -> Statistic:
        """What `compute` gives."""
        return self.compute()

    @abstractmethod
    def compute(self) -> Statistic:
        """The statistic, and the degrees of freedom of its χ² limit under MCAR."""

    def reported(self, strength: float) -> Statistic:
        """The result's statistic, given -log of the least Bonferroni p-value of the search."""
        return self.statistic

    @property
    def pvalue_chi2(self) -> float:
        """The χ² tail of the statistic, which is the paper's p-value."""
        return float(chi2_tail(*self.statistic[:2]))

    def column_tests(self, strength: Floats | None) -> tuple[Floats, Ints]:
        """Each indicator's own statistic and df, given its strength in the search, if one ran."""
        return column_tests(self.omega, self.progress)

    def doubts(self) -> list[Doubt]:
        """Why that limit may not hold on this sample, even if its rows are independent."""
        return []

    @cached_property
    def sample(self) -> Sample:
        """The variables that the method's pairs cover."""
        return self.whole

    @property
    def has_pairs(self) -> bool:
        """Whether any variable is observed both where another column is missing and not."""
        return bool(self.sample.indicator_squares.any())

    @cached_property
    def paired(self) -> Sample:
        """Without the variables that have no pair, which must not sway the repair of C."""
        return self.sample.only(self.sample.indicator_squares.sum(axis=1) > 0)

    @cached_property
    def omega(self) -> Omega:
        """The covariance matrix of An2's scores on this sample."""
        indicators = BlockIndicators(self.paired, self.progress)
        return Omega(indicators, Correlation.of_sample(self.paired))


class Omnibus(Method):
    """-2 log of the least Bonferroni p-value that the search finds, on the scale of χ²₂."""

    name = "omnibus"
    limit = Limit(incomplete=MOST_COLUMNS, variables=2 * MOST_COLUMNS, pairs=2 * MOST_COLUMNS**2)
    resamples = True
    shapes = ("curves", "products")

    @classmethod
    def has_limit(cls) -> bool:
        return False

    @classmethod
    def read(cls, source: Source) -> None:
        source.read_commonest()

    def compute(self) -> Statistic:
        """What it is when the search finds nothing. `reported` gives it its value."""
        return Statistic(0.0, 2)

    def reported(self, strength: float) -> Statistic:
        return self.statistic._replace(value=max(2 * strength, 0.0))

    def column_tests(self, strength: Floats | None) -> tuple[Floats, Ints]:
        assert strength is not None
        return np.maximum(2 * strength, 0.0), np.where(self.sample.tested, self.statistic.df, 0)
