"""The findings behind a result: each pair's figures, what explains each column, and their tables.

Throughout, u is a row of the findings (a variable, a curve or a product), and v is an indicator.
"""

from __future__ import annotations

from collections.abc import Hashable, Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
import pandas as pd

from pdmcar._column import Variable
from pdmcar._methods.sample import Sample
from pdmcar._numerics import chi2_tail, holm
from pdmcar._result.impact import Cost
from pdmcar._result.rules import Bins, Rates
from pdmcar._types import Bools, Floats, Ints

_MOST_PREDICTORS = 5  # of one column; its auxiliaries go on


class Pairs(NamedTuple):
    """Matrices of variables × indicators, NaN where a pair is void. R is 1 where observed."""

    covariance: Floats
    correlation: Floats
    z: Floats
    mean_when_observed: Floats
    mean_when_missing: Floats

    @classmethod
    def of(cls, sample: Sample) -> Pairs:
        """T_uv = Σ W_u R_v / (n - 1), and z = T_uv √(n / Ω_uv,uv)."""
        n, observed = sample.n, sample.n_observed[:, None]
        squares = np.where(sample.indicator_squares > 0, sample.indicator_squares, np.nan)
        lacking = np.where(sample.indicator_squares > 0, sample.n_lacking, np.nan)
        standard = -sample.scores / np.sqrt(squares)
        # The standard deviation comes last, so that values near the largest float do not overflow.
        sums, mean, sd = (
            0.0 - sample.scores,
            sample.mean_in_units[:, None],
            sample.sd_in_units[:, None],
        )
        is_own = sample.own[:, None] == np.arange(sample.q)
        return cls(
            covariance=np.where(is_own, np.nan, sums / (n - 1) * sd),
            correlation=np.clip(standard / np.sqrt(observed - 1), -1.0, 1.0),
            z=standard * np.sqrt(n / (n - 1)),
            mean_when_observed=mean + sums / (observed - lacking) * sd,
            mean_when_missing=mean - sums / lacking * sd,
        )

    def with_shapes(self, correlation: Floats, n: int) -> Pairs:
        """With rows for curves and products, which have no means in the data's units."""
        none = np.broadcast_to(np.nan, correlation.shape)
        added = Pairs(none, correlation, correlation * np.sqrt(n), none, none)
        return Pairs(*map(np.vstack, zip(self, added, strict=True)))

    @property
    def effect_size(self) -> float:
        return float(np.fmax.reduce(np.abs(self.correlation), axis=None, initial=0.0))


class Searched(NamedTuple):
    """The calibrated tests of each pair (variables × indicators), and of each indicator."""

    strength: Floats  # -log of the Bonferroni p-value, which ranks pairs whose p-values tie
    pvalue: Floats
    adjusted: Floats
    correlation: Floats  # of what was searched, with being missing
    column_strength: Floats
    column_pvalue: Floats
    column_adjusted: Floats


class Outside(NamedTuple):
    """A dependence on something that is no variable, such as the calendar or a cluster's size."""

    indicator: int
    variable: str  # such as "hour of day"
    text: str  # what follows the column's name: "is missing more often at night: 100% against 2%"
    size: float  # as a correlation
    pvalue: float  # already adjusted


class Cause(NamedTuple):
    """The variables that explain one indicator, in the order of their choice."""

    indicator: int
    rows: list[int]  # a level stands for its whole column
    r_squared: list[float]


class Finding(NamedTuple):
    """What is said of an indicator, once for all that go missing with it."""

    row: int
    indicators: list[int]  # these are missing in just the same rows
    followers: list[int]  # and these in nearly the same
    rates: Rates | None = None
    bins: Bins | None = None  # for a plot


@dataclass(frozen=True, eq=False)
class Findings:
    """Its size depends on the columns of the data, and not on their rows."""

    variables: Sequence[Variable]
    indicators: Sequence[Hashable]
    n_missing: Ints
    pairs: Pairs
    trusted: Bools  # by indicator: whether the p-values of its own test and of its pairs hold
    column_tests: tuple[Floats, Ints] | None = None  # each indicator's statistic and df
    searched: Searched | None = None  # without it, the p-values are χ²'s
    heavy: Sequence[int] = ()  # the variables that have long tails
    means: Floats | None = None  # of the variables; a level's is its share
    outside: Sequence[Outside] = ()
    causes: Sequence[Cause] = ()
    told: Sequence[Finding] = ()
    # By indicator: the columns that predict its values, or None if those do not vary.
    correlates: Sequence[list[Hashable] | None] = ()
    cost: Cost | None = None
    ids: Sequence[Hashable] = ()  # the columns that only number the rows
    idle: str = ""  # the verdict, if no pair was tested
    tested: str = ""  # what the p-value is of, if not of the method's own statistic
    chi2_trusted: bool | None = None  # None if it is not known
    transform: str = ""  # its name, or "function"

    @property
    def strength(self) -> Floats:
        return np.abs(self.pairs.z) if self.searched is None else self.searched.strength

    @property
    def searched_correlation(self) -> Floats:
        """With being missing."""
        return -self.pairs.correlation if self.searched is None else self.searched.correlation

    @cached_property
    def sizes(self) -> Floats:
        """|r| of each pair; for values with a long tail that of their ranks, if it is larger."""
        sizes, heavy = np.abs(self.pairs.correlation), list(self.heavy)
        sizes[heavy] = np.fmax(sizes[heavy], np.abs(self.searched_correlation[heavy]))
        return sizes.clip(max=1.0)

    @cached_property
    def pvalues(self) -> Floats:
        if self.searched is None:
            return chi2_tail(self.pairs.z**2, 1)
        return self._where_paired(self.searched.pvalue)

    @cached_property
    def adjusted(self) -> Floats:
        """The pairs' p-values, adjusted for their number."""
        if self.searched is None:
            return holm(self.pvalues.ravel()).reshape(self.pairs.z.shape)
        return self._where_paired(self.searched.adjusted)

    @cached_property
    def column_pvalues(self) -> tuple[Floats, Floats]:
        """Each indicator's own against the variables, and adjusted."""
        if self.searched is not None:
            return self.searched.column_pvalue, self.searched.column_adjusted
        statistic, df = self._column_tests
        pvalue = chi2_tail(statistic, df)
        return pvalue, np.nan_to_num(holm(np.where(df > 0, pvalue, np.nan)), nan=1.0)

    def rises(self, u: int, v: int) -> bool:
        """Whether more is missing at high values."""
        correlations = -self.pairs.correlation[u, v], self.searched_correlation[u, v]
        return bool(max(correlations, key=abs) > 0)

    def subjects(self, u: int) -> list[Hashable]:
        """The columns that a row is made of."""
        return [self.variables[k].subject for k in self.variables[u].factors or (u,)]

    def is_id(self, u: int) -> bool:
        """Whether a row is made of a column that only numbers the rows."""
        return bool(self.ids) and any(subject in self.ids for subject in self.subjects(u))

    @property
    def effect_size(self) -> float:
        return max([self.pairs.effect_size, *(one.size for one in self.outside)])

    def effect_found(self, level: float) -> float:
        """The largest size among the significant pairs, or else that of the strongest.

        A label counts as a whole, and may be significant as a whole too.
        """
        found, sizes = self.adjusted < level, self.sizes.copy()
        beside = [one.size for one in self.outside if one.pvalue < level]
        if not found.size:
            return max(beside, default=0.0)
        alone = not (found.any() or beside)
        for rows, ratio, pvalue in self._labels():
            sizes[rows] = np.fmax(sizes[rows], ratio)
            found[rows] |= (pvalue < level / found.size) & (self.column_pvalues[1] < level)
        if alone:
            u, v = self.ranking()
            found[u[:1], v[:1]] = True
        return float(np.fmax.reduce(sizes[found], initial=max(beside, default=0.0)))

    def _labels(self) -> Iterator[tuple[list[int], Floats, Floats]]:
        """Each label's rows, and its correlation ratio and Pearson's p-value by indicator.

        With π a level's share and r its correlation, η² = Σ (1 - π) r². It is taken less the
        (levels - 1) / n that chance gives it.
        """
        levels: dict[int, list[int]] = {}
        for u, variable in enumerate(self.variables):
            if variable.kind in ("level", "quartile"):
                levels.setdefault(variable.column, []).append(u)
        for rows in levels.values():
            if self.means is not None and len(rows) > 2:
                weights, df = 1 - self.means[rows], len(rows) - 1
                squared = weights @ np.nan_to_num(self.pairs.correlation[rows]) ** 2
                pearson = weights @ np.nan_to_num(self.pairs.z[rows]) ** 2
                ratio = np.sqrt(squared * (1 - df / np.maximum(pearson, df))).clip(max=1.0)
                yield rows, ratio, chi2_tail(pearson, df)

    def ranking(self) -> tuple[Ints, Ints]:
        """The variable and the indicator of each pair, strongest evidence first."""
        u, v = np.nonzero(~np.isnan(self.pairs.z))
        # The two levels of a binary column tie but for rounding, which should not order them.
        order = np.argsort(-self.strength[u, v].round(8), kind="stable")
        return u[order], v[order]

    def matrix(self, kind: str) -> pd.DataFrame:
        """One of the matrices of `Pairs`, with its labels."""
        return pd.DataFrame(
            getattr(self.pairs, kind).copy(),
            index=label_index([variable.name for variable in self.variables], "variable"),
            columns=label_index(self.indicators, "indicator"),
        )

    def pair_table(self) -> pd.DataFrame:
        u, v = self.ranking()
        names = pd.Index([variable.name for variable in self.variables], tupleize_cols=False)
        numbers = ("covariance", "correlation", "mean_when_observed", "mean_when_missing", "z")
        return pd.DataFrame(
            {
                "variable": names[u],
                "indicator": pd.Index(list(self.indicators), tupleize_cols=False)[v],
                **{name: getattr(self.pairs, name)[u, v] for name in numbers},
                "pvalue": self.pvalues[u, v],
                "pvalue_adjusted": self.adjusted[u, v],
            }
        )

    def column_table(self) -> pd.DataFrame:
        statistic, df = self._column_tests
        pvalue, adjusted = pvalues = np.array(self.column_pvalues, dtype=float)
        for one in self.outside if self.indicators else ():
            pvalues[:, one.indicator] = np.fmin(pvalues[:, one.indicator], one.pvalue)
        table = pd.DataFrame(
            {
                "n_missing": self.n_missing,
                "statistic": statistic,
                "df": df,
                "pvalue": pvalue,
                "pvalue_adjusted": adjusted,
            },
            index=label_index(self.indicators, "indicator"),
        )
        ties = df - statistic if self.searched is None else -self.searched.column_strength
        return table.iloc[np.lexsort((ties, pvalue))]

    def predictor_table(self) -> pd.DataFrame:
        records = [
            (self.indicators[v], subject, r_squared)
            for v, rows, explained in self.causes
            for u, r_squared in zip(rows[:_MOST_PREDICTORS], explained, strict=False)
            for subject in self.subjects(u)
        ]
        table = pd.DataFrame(records, columns=["indicator", "variable", "r_squared"])
        table = table.drop_duplicates(["indicator", "variable"], ignore_index=True)
        return table.astype({"r_squared": float})

    def auxiliary_table(self, given: Sequence[Hashable]) -> pd.DataFrame:
        """The `given` columns are taken to predict the missingness, as the caller has said."""
        causes = {cause.indicator: cause.rows for cause in self.causes}
        records = []
        for v, of_values in enumerate(self.correlates):
            if of_values is None:
                continue
            steering = [*given, *(x for u in causes.get(v, ()) for x in self.subjects(u))]
            predicts = dict.fromkeys(steering, "missingness")
            for x in of_values:
                predicts[x] = "both" if x in steering else "values"
            records += [(self.indicators[v], *pair) for pair in predicts.items()]
        return pd.DataFrame(records, columns=["column", "variable", "predicts"])

    @property
    def _column_tests(self) -> tuple[Floats, Ints]:
        q = len(self.indicators)
        return self.column_tests or (np.zeros(q), np.zeros(q, dtype=int))

    def _where_paired(self, pvalues: Floats) -> Floats:
        """A pair that strata leave without any variance tells nothing."""
        return np.where(np.isnan(self.pairs.z), np.nan, np.nan_to_num(pvalues, nan=1.0))


def label_index(labels: Sequence[Hashable], name: str) -> pd.Index:
    """An index of labels that keeps tuples as a MultiIndex where they all are alike."""
    depths = {len(label) if isinstance(label, tuple) else 0 for label in labels}
    if len(depths) == 1 and depths != {0}:
        return pd.MultiIndex.from_tuples(labels)  # type: ignore[arg-type]
    return pd.Index(labels, name=name, tupleize_cols=False)
