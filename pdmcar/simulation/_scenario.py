"""One scenario of a study, and its replications. Inside the loop there are only arrays."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Literal, TypeAlias, get_args

import numpy as np
import pandas as pd

from pdmcar._arguments import choice, fraction, whole_number
from pdmcar._calibrate.inference import infer
from pdmcar._column import Column
from pdmcar._errors import NotTestableError
from pdmcar._methods.method import Omnibus
from pdmcar._methods.moments import PatternSums
from pdmcar._methods.sample import Sample
from pdmcar._options import Testing
from pdmcar._resolve.resolving import problem_of, why_too_short, why_untestable
from pdmcar._resolve.scan import Scan
from pdmcar._table.table import Table, reject_infinity
from pdmcar._table.timeline import Timeline
from pdmcar._types import Bools, Floats, Ints
from pdmcar.simulation import _amputation
from pdmcar.simulation._amputation import AMPUTE, Mechanism, require_control
from pdmcar.simulation._distributions import DISTRIBUTIONS, complete_rows, require_columns

StudyMechanism: TypeAlias = Literal[Mechanism, "masked_mar_1_to_x", "masked_mar_rank"]


@dataclass(frozen=True)
class Population:
    """The complete rows of a user's frame, encoded. Columns that had holes come last."""

    columns: Sequence[Column]
    rows: Ints

    @classmethod
    def of_frame(cls, frame: pd.DataFrame) -> Population:
        """Read a user's table once, as a test would."""
        source, rows = complete_rows(frame)
        table = source.table
        reject_infinity(table)
        order = np.argsort(table.holes().any(axis=1), kind="stable")
        return cls([table.columns[j] for j in order], rows)

    def draw(self, n: int, rng: np.random.Generator) -> list[Column]:
        """The columns on n rows that are drawn with replacement."""
        rows = self.rows[rng.integers(len(self.rows), size=n)]
        return [replace(column, holes=None).take(rows) for column in self.columns]


@dataclass(frozen=True)
class Scenario:
    """One combination of the arguments of `study`. The incomplete columns are the last ones."""

    mechanism: str
    distribution: str | Population
    n_complete: int
    n_incomplete: int
    n: int
    rate: float
    rho: float | None

    @classmethod
    def checked(
        cls,
        mechanism: str,
        distribution: str | pd.DataFrame,
        n_complete: int,
        n_incomplete: int,
        n: int,
        rate: float,
        rho: float | None,
    ) -> Scenario:
        """From the user's arguments, or an error that says which of them do not fit."""
        n_complete = whole_number("n_complete", n_complete, least=0)
        n_incomplete = whole_number("n_incomplete", n_incomplete, least=1)
        population: str | Population
        if isinstance(distribution, pd.DataFrame):
            require_columns(distribution, n_complete + n_incomplete, "n_complete + n_incomplete")
            population = Population.of_frame(distribution)
        else:
            population = choice("distribution", distribution, list(DISTRIBUTIONS))
        scenario = cls(
            choice("mechanism", mechanism, get_args(StudyMechanism)),
            population,
            n_complete,
            n_incomplete,
            whole_number("n", n, least=3),
            fraction("rate", rate),
            None if rho is None else fraction("rho", rho),
        )
        scenario._check_mechanism()
        return scenario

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
        if isinstance(self.distribution, Population):
            columns = self.distribution.draw(self.n, rng)
        else:
            values = DISTRIBUTIONS[self.distribution](rng, self._width, self.n)
            columns = [Column.of_numbers(j, x) for j, x in enumerate(values)]
        for j, holes in enumerate(self._holes(columns, rng), self._width - self.n_incomplete):
            column = columns[j]
            values = np.where(holes, -1, column.codes) if column.is_label else column.values
            columns[j] = replace(column, holes=holes, values=values)
        return Table(columns, Timeline(self.n, timed=False))

    @property
    def _width(self) -> int:
        if isinstance(self.distribution, Population):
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
        controls = [j for j in range(first) if self._is_numeric(j)][: self.n_complete]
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

    def _is_numeric(self, j: int) -> bool:
        return (
            not isinstance(self.distribution, Population) or self.distribution.columns[j].is_number
        )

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
        mechanism = self.mechanism.removeprefix("masked_")
        for j in self._steering():
            if isinstance(self.distribution, Population) and not (j is None or self._is_numeric(j)):
                raise ValueError(
                    f"Mechanism {self.mechanism!r} steers missingness by the values of column "
                    f"{self.distribution.columns[j].label!r}, which is not numeric. Leave it out."
                )
            if isinstance(self.distribution, Population) and j is not None and "mar_" in mechanism:
                column = self.distribution.columns[j]
                values = column.values[self.distribution.rows]
                require_control(values, column.label, mechanism)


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
