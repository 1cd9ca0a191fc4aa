"""The pairs and columns behind a result, as tables."""

from __future__ import annotations

from collections.abc import Hashable, Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
import pandas as pd

from pdmcar._calibration.search.evidence import Evidence
from pdmcar._calibration.second.structural import Structural
from pdmcar._column import Variable
from pdmcar._design.keys import KIND_OF_ROW
from pdmcar._findings.impact import Cost
from pdmcar._findings.pairs import Pairs
from pdmcar._findings.predictors import Cause
from pdmcar._findings.profiles import Profile
from pdmcar._tails import chi2_tail, holm
from pdmcar._types import Bools, Floats, Ints

SIGNIFICANT = 0.05
_STRONGEST = 8


class Story(NamedTuple):
    """Columns that go missing together, and the row of the findings that explains them best."""

    row: int
    indicators: list[int]
    profile: Profile | None = None


@dataclass(frozen=True, eq=False)
class Findings:
    """Its size depends on the columns of the data, and not on their rows."""

    variables: Sequence[Variable]
    indicators: Sequence[Hashable]
    n_missing: Ints
    pairs: Pairs
    column_tests: tuple[Floats, Ints] | None
    trusted: Bools  # by indicator: whether the p-values of its own test and of its pairs hold
    n_doubts: int  # how many of the result's first notes say why it is unreliable
    evidence: Evidence | None = None  # of the search; without it the p-values are χ²'s
    heavy: Sequence[int] = ()  # the variables that have long tails
    causes: list[Cause] | None = None
    stories: list[Story] | None = None
    cost: Cost | None = None
    idle: str = ""  # why nothing was tested, if not that nothing is missing
    cautions: Sequence[str] = ()  # why a pass means little, though its p-value holds
    remarks: Sequence[str] = ()  # the notes that only say how the p-value was computed
    tested: str = ""  # what the p-value is of, if not of the method's own statistic
    chi2_trusted: bool | None = None  # None in results of the formats 0.1 and 0.2
    means: Floats | None = None  # of the variables; a level's is its share
    inconclusive: str = ""  # a sentence on a strong dependence that cannot be told from chance
    structural: Sequence[Structural] = ()
    transform: str = ""  # its name, or "function"
    unseen_rows: Sequence[str] = ()  # the notes on rows that were left out, or are absent
    ids: Sequence[Hashable] = ()  # the columns that only number the rows
    boxes: Sequence[int] = ()  # the indicators of columns that hold one value or nothing
    detection_limit: str = ""  # a note, if it is the low values that seem to be missing
    censored: Sequence[Hashable] = ()  # the columns that this note is about
    correlates: Sequence[list[Hashable]] | None = None  # by indicator: what predicts its values

    def matrix(self, kind: str) -> pd.DataFrame:
        return pd.DataFrame(
            getattr(self.pairs, kind).copy(),
            index=label_index([variable.name for variable in self.variables], "variable"),
            columns=label_index(self.indicators, "indicator"),
        )

    @property
    def strength(self) -> Floats:
        return np.abs(self.pairs.z) if self.evidence is None else self.evidence.strength

    @property
    def searched_correlation(self) -> Floats:
        """With being missing."""
        return -self.pairs.correlation if self.evidence is None else self.evidence.correlation

    @cached_property
    def sizes(self) -> Floats:
        """|r| of each pair; for values with a long tail that of their ranks, if it is larger."""
        sizes, heavy = np.abs(self.pairs.correlation), list(self.heavy)
        sizes[heavy] = np.fmax(sizes[heavy], np.abs(self.searched_correlation[heavy]))
        return sizes.clip(max=1.0)

    def rises(self, u: int, v: int) -> bool:
        """Whether more is missing at high values."""
        return bool(
            max(-self.pairs.correlation[u, v], self.searched_correlation[u, v], key=abs) > 0
        )

    def effect_found(self, level: float) -> float:
        """The largest size among the significant pairs, or else that of the strongest.

        A label counts as a whole, and may be significant as a whole too.
        """
        found, sizes = self.adjusted_pvalues() < level, self.sizes.copy()
        beside = [s.size for s in self.structural if s.pvalue < level]
        alone = not (found.any() or beside)
        for rows, ratio, pvalue in self._labels():
            sizes[rows] = np.fmax(sizes[rows], ratio)
            found[rows] |= (pvalue < level / found.size) & (self.column_pvalues()[1] < level)
        if alone and (ranking := self.ranking())[0].size:
            found[ranking[0][0], ranking[1][0]] = True
        return float(np.fmax.reduce(sizes[found], initial=max(beside, default=0.0)))

    @property
    def effect_size(self) -> float:
        return max([self.pairs.effect_size, *(s.size for s in self.structural)])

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

    def strongest_pairs(self) -> list[tuple[int, int]]:
        """The best row of each of the strongest few indicators, and the first one's runners-up."""
        strength = np.nan_to_num(self.strength, nan=-np.inf)
        order = np.argsort(-strength.max(axis=0), kind="stable")[:_STRONGEST].tolist()
        cells = [(int(strength[:, v].argmax()), v) for v in order]
        runners_up = np.argsort(-strength[:, order[0]], kind="stable")[1:3].tolist()
        cells += [(u, order[0]) for u in runners_up]
        return [cell for cell in cells if not np.isnan(self.strength[cell])]

    def pair_pvalues(self) -> Floats:
        if self.evidence is None:
            return chi2_tail(self.pairs.z**2, 1)
        return self._where_paired(self.evidence.pvalue)

    def adjusted_pvalues(self) -> Floats:
        """Variables × indicators."""
        if self.evidence is None:
            return holm(self.pair_pvalues().ravel()).reshape(self.pairs.z.shape)
        return self._where_paired(self.evidence.adjusted)

    def column_pvalues(self) -> tuple[Floats, Floats]:
        """Each indicator's own against the variables, and adjusted."""
        if self.evidence is not None:
            return self.evidence.column_pvalue, self.evidence.column_adjusted
        statistic, df = self._column_tests
        pvalue = chi2_tail(statistic, df)
        return pvalue, np.nan_to_num(holm(np.where(df > 0, pvalue, np.nan)), nan=1.0)

    def chosen(self) -> list[Cause]:
        """A result of format 0.1 has no causes, so each column's strongest pair stands in."""
        if self.causes is not None:
            return self.causes
        u, v = self.ranking()
        keep = self.adjusted_pvalues()[u, v] < SIGNIFICANT
        first = dict(reversed(list(zip(v[keep].tolist(), u[keep].tolist(), strict=True))))
        order = sorted(first, key=lambda k: -self.strength[first[k], k])
        return [Cause(k, [first[k]], [float(self.sizes[first[k], k] ** 2)]) for k in order]

    def told(self) -> list[Story]:
        if self.stories is not None:
            return self.stories
        stories = [Story(cause.rows[0], [cause.indicator]) for cause in self.chosen()]
        u, v = self.ranking()
        return stories or [Story(int(u[0]), [int(v[0])])]

    def told_structural(self) -> list[Structural]:
        """Less those that only echo a column's own story, as afternoons echo the heat."""
        significant = self.adjusted_pvalues() < SIGNIFICANT
        sizes = {
            v: np.inf if rule and rule.n_ruled else self.sizes[u, v] * significant[u, v]
            for u, indicators, rule in self.stories or ()
            for v in indicators
        }
        return [
            s
            for s in self.structural
            if s.variable == KIND_OF_ROW or not sizes.get(s.indicator, 0) > s.size
        ]

    def subjects(self, u: int) -> list[Hashable]:
        """The columns that a row is made of."""
        return [self.variables[k].subject for k in self.variables[u].factors or (u,)]

    def pair_table(self) -> pd.DataFrame:
        u, v = self.ranking()
        names = pd.Index([variable.name for variable in self.variables], tupleize_cols=False)
        numbers = ("covariance", "correlation", "mean_when_observed", "mean_when_missing", "z")
        return pd.DataFrame(
            {
                "variable": names[u],
                "indicator": pd.Index(list(self.indicators), tupleize_cols=False)[v],
                **{name: getattr(self.pairs, name)[u, v] for name in numbers},
                "pvalue": self.pair_pvalues()[u, v],
                "pvalue_adjusted": self.adjusted_pvalues()[u, v],
            }
        )

    def column_table(self) -> pd.DataFrame:
        (statistic, df), (pvalue, adjusted) = self._column_tests, self.column_pvalues()
        pvalue, adjusted = pvalue.copy(), adjusted.copy()
        for found in self.structural:
            for column in (pvalue, adjusted):
                column[found.indicator] = np.fmin(column[found.indicator], found.pvalue)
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
        ties = df - statistic if self.evidence is None else -self.evidence.column_strength
        return table.iloc[np.lexsort((ties, pvalue))]

    def predictor_table(self) -> pd.DataFrame:
        records = [
            (self.indicators[v], subject, r_squared)
            for v, rows, explained in self.chosen()
            for u, r_squared in zip(rows, explained, strict=True)
            for subject in self.subjects(u)
        ]
        table = pd.DataFrame(records, columns=["indicator", "variable", "r_squared"])
        table = table.drop_duplicates(["indicator", "variable"], ignore_index=True)
        return table.astype({"r_squared": float})

    def auxiliary_table(self, given: Sequence[Hashable]) -> pd.DataFrame:
        """The `given` columns are taken to predict the missingness, as the caller has said."""
        causes = {cause.indicator: cause.rows for cause in self.chosen()}
        records = []
        for v, values in enumerate(self.correlates or ()):
            steering = [*given, *(x for u in causes.get(v, ()) for x in self.subjects(u))]
            for x in dict.fromkeys([*steering, *values] if v not in self.boxes else ()):
                predicts = "values" if x not in steering else "missingness"
                both = x in steering and x in values
                records.append((self.indicators[v], x, "both" if both else predicts))
        return pd.DataFrame(records, columns=["column", "variable", "predicts"])

    def is_id(self, u: int) -> bool:
        """Whether a row is made of a column that only numbers the rows."""
        return bool(self.ids) and any(subject in self.ids for subject in self.subjects(u))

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
