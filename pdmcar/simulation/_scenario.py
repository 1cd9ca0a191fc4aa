"""One scenario of a study, and its replications. Inside the loop there are only arrays."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Literal, TypeAlias, get_args

import numpy as np
import pandas as pd

from pdmcar._arguments import choice, fraction, settle, whole_number
from pdmcar._calibrate.inference import infer
from pdmcar._column import Column
from pdmcar._errors import NotTestableError
from pdmcar._methods.method import Omnibus
from pdmcar._methods.moments import PatternSums
from pdmcar._methods.sample import Sample
from pdmcar._options import Testing
from pdmcar._resolve.resolving import problem_of
from pdmcar._resolve.scan import Scan
from pdmcar._resolve.untested import why_too_short, why_untestable
from pdmcar._table.table import Table, reject_infinity
from pdmcar._table.timeline import Timeline
from pdmcar._types import Bools, Floats
from pdmcar.simulation import _amputation
from pdmcar.simulation._amputation import AMPUTE, Mechanism, require_control
from pdmcar.simulation._distributions import DISTRIBUTIONS, complete_rows, require_columns

StudyMechanism: TypeAlias = Literal[Mechanism, "masked_mar_1_to_x", "masked_mar_rank"]


@dataclass(frozen=True)
class Scenario:
    """One combination of the arguments of `study`. The incomplete columns are the last ones."""

    mechanism: str
    distribution: str | pd.DataFrame | Table  # a frame becomes the table of its complete rows
    n_complete: int
    n_incomplete: int
    n: int
    rate: float
    rho: float | None

    def __post_init__(self) -> None:
        settle(self, "mechanism", choice("mechanism", self.mechanism, get_args(StudyMechanism)))
        for name, least in (("n_complete", 0), ("n_incomplete", 1), ("n", 3)):
            settle(self, name, whole_number(name, getattr(self, name), least=least))
        settle(self, "rate", fraction("rate", self.rate))
        if self.rho is not None:
            settle(self, "rho", fraction("rho", self.rho))
        if isinstance(given := self.distribution, pd.DataFrame):
            require_columns(given, self.n_complete + self.n_incomplete, "n_complete + n_incomplete")
            settle(self, "distribution", _population(given))
        else:
            settle(self, "distribution", choice("distribution", given, list(DISTRIBUTIONS)))
        self._check_mechanism()

    def pvalues(
        self, tests: Sequence[Testing], n_replications: int, seed: np.random.SeedSequence
    ) -> Floats:
        """Replications × tests; NaN where a replication cannot be tested."""
        # With streams of their own, the tables do not depend on which tests are run on them.
        for_tables, for_tests = map(np.random.default_rng, seed.spawn(2))
        tests = [replace(test, rng=for_tests) for test in tests]
        return np.array([_pvalues(self.table(for_tables), tests) for _ in range(n_replications)])

    def table(self, rng: np.random.Generator) -> Table:
        """One replication's table, with its missing values."""
        if isinstance(self.distribution, Table):
            rows = rng.integers(self.distribution.n_rows, size=self.n)
            columns = [column.take(rows) for column in self.distribution.columns]
        else:
            values = DISTRIBUTIONS[str(self.distribution)](rng, self._width, self.n)
            columns = [Column.of_numbers(j, x) for j, x in enumerate(values)]
        for j, holes in enumerate(self._holes(columns, rng), self._width - self.n_incomplete):
            column = columns[j]
            values = np.where(holes, -1, column.codes) if column.is_label else column.values
            columns[j] = replace(column, holes=holes, values=values)
        return Table(columns, Timeline(self.n, timed=False))

    @property
    def _width(self) -> int:
        if isinstance(self.distribution, Table):
            return len(self.distribution.columns)
        return self.n_complete + self.n_incomplete

    @property
    def _n_leaders(self) -> int:
        """The incomplete columns that the mechanism acts on. Under `rho` the rest copy them."""
        return self.n_incomplete if self.rho is None else math.ceil(self.n_incomplete / 2)

    def _steering(self) -> list[int | None]:
        """For each leading incomplete column, the column whose values steer its holes."""
        first, leaders = self._width - self.n_incomplete, range(self._n_leaders)
        if self.mechanism.startswith("masked"):
            return [first if k else None for k in leaders]
        if self.mechanism == "mnar_censoring":
            return [first + k for k in leaders]
        if not self.mechanism.startswith("mar"):
            return [None for _ in leaders]
        controls = list(range(first))
        if isinstance(self.distribution, Table):
            controls = [j for j in controls if self.distribution.columns[j].is_number]
        controls = controls[: self.n_complete]
        if not controls:
            raise ValueError(
                f"Mechanism {self.mechanism!r} needs a complete numeric column as a control. "
                f"Raise n_complete, or use 'masked_{self.mechanism}'."
            )
        return [controls[k % len(controls)] for k in leaders]

    def _holes(self, columns: Sequence[Column], rng: np.random.Generator) -> list[Bools]:
        """The missing values of each incomplete column."""
        holes = []
        for j in self._steering():
            if j is None:
                holes.append(_amputation.mcar(self.n, self.rate, rng))
            elif self.mechanism == "mnar_censoring":
                holes.append(_amputation.mnar_censoring(columns[j].values, self.rate, rng))
            elif self.mechanism.endswith("rank"):
                holes.append(_amputation.mar_rank(columns[j].values, self.rate, rng))
            else:
                holes.append(_amputation.mar_1_to_x(columns[j].values, self.rate, AMPUTE.x, rng))
        # The followers copy the last leaders: Y3 copies Y2; Y4 and Y5 copy Y2 and Y3; and so on.
        models = holes[2 * len(holes) - self.n_incomplete :]
        return holes + [_amputation.correlated(m, self.rate, self.rho or 0.0, rng) for m in models]

    def _check_mechanism(self) -> None:
        if self._width < 2:
            raise ValueError("A test needs two columns: raise n_complete or n_incomplete.")
        if self.mechanism == "correlated" and self.rho is None:
            raise ValueError("Mechanism 'correlated' needs rho, a number between 0 and 1.")
        if self.rho is not None and self.n_incomplete < 2:
            raise ValueError("rho correlates two columns' missingness: raise n_incomplete.")
        if self.mechanism.startswith("masked") and self._n_leaders < 2:
            raise ValueError(
                f"In {self.mechanism!r} one incomplete column controls another: raise n_incomplete."
            )
        steering = [j for j in self._steering() if j is not None]
        if not isinstance(self.distribution, Table):
            return
        for column in (self.distribution.columns[j] for j in steering):
            if not column.is_number:
                raise ValueError(
                    f"Mechanism {self.mechanism!r} steers missingness by the values of column "
                    f"{column.label!r}, which is not numeric. Leave it out."
                )
            if self.mechanism != "mnar_censoring":
                require_control(column.values, column.label, self.mechanism.removeprefix("masked_"))


def _population(frame: pd.DataFrame) -> Table:
    """The complete rows of a user's frame, read once. Columns that had missing values come last."""
    table, rows = complete_rows(frame)
    reject_infinity(table)
    order = np.argsort(table.holes().any(axis=1), kind="stable")
    columns = [replace(table.columns[j], holes=None).take(rows) for j in order]
    return Table(columns, Timeline(len(rows), timed=False))


def _pvalues(table: Table, tests: Sequence[Testing]) -> list[float]:
    """Each test's p-value by the steps that a user's call takes, or NaN where that would refuse."""
    try:
        # The tests share one pass over the rows, under the limits of the method that takes most.
        found = Scan.of_table(table, Omnibus)
    except NotTestableError:
        return [math.nan] * len(tests)
    sample = Sample.of(found.moments)
    if len(sample.filled_columns) < 2 or why_too_short(sample):
        return [math.nan] * len(tests)
    return [_pvalue(found, sample, test) for test in tests]


def _pvalue(found: Scan, sample: Sample, test: Testing) -> float:
    try:
        if test.kind.needs_pattern_sums:
            found = replace(found, pattern_sums=PatternSums.of_table(found.table))
        problem = problem_of(found, sample, test, found.table)
    except NotTestableError:
        return math.nan
    if sample.q and why_untestable(problem.method):
        return math.nan
    return infer(problem).pvalue
