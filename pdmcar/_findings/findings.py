"""The pairs and columns behind a result, as tables."""

from __future__ import annotations

from collections.abc import Hashable, Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd

from pdmcar._encoding.table import Variable
from pdmcar._findings.pairs import Pairs
from pdmcar._tails import chi2_tail, holm
from pdmcar._types import Bools, Floats, Ints

SIGNIFICANT = 0.05


@dataclass(frozen=True, eq=False)
class Findings:
    """Its size depends on the columns of the data, and not on their rows."""

    variables: Sequence[Variable]
    indicators: Sequence[Hashable]
    n_missing: Ints
    pairs: Pairs
    column_tests: tuple[Floats, Ints] | None
    trusted: Bools  # by indicator: whether χ² holds for its own test and for its pairs
    n_doubts: int  # how many of the result's first notes say why it is unreliable

    def matrix(self, kind: str) -> pd.DataFrame:
        return pd.DataFrame(
            getattr(self.pairs, kind).copy(),
            index=label_index([variable.name for variable in self.variables], "variable"),
            columns=label_index(self.indicators, "indicator"),
        )

    def ranking(self) -> tuple[Ints, Ints]:
        """The variable and the indicator of each pair, strongest evidence first."""
        u, v = np.nonzero(~np.isnan(self.pairs.z))
        # The two levels of a binary column tie but for rounding, which should not order them.
        order = np.argsort(-np.abs(self.pairs.z[u, v]).round(9), kind="stable")
        return u[order], v[order]

    def adjusted_pvalues(self) -> Floats:
        """Holm-adjusted p-values, variables × indicators."""
        return holm(chi2_tail(self.pairs.z**2, 1).ravel()).reshape(self.pairs.z.shape)

    def pair_table(self) -> pd.DataFrame:
        u, v = self.ranking()
        names = pd.Index([variable.name for variable in self.variables], tupleize_cols=False)
        numbers = ("covariance", "correlation", "mean_when_observed", "mean_when_missing", "z")
        return pd.DataFrame(
            {
                "variable": names[u],
                "indicator": pd.Index(list(self.indicators), tupleize_cols=False)[v],
                **{name: getattr(self.pairs, name)[u, v] for name in numbers},
                "pvalue": chi2_tail(self.pairs.z[u, v] ** 2, 1),
                "pvalue_adjusted": self.adjusted_pvalues()[u, v],
            }
        )

    def column_table(self) -> pd.DataFrame:
        statistic, df = self.column_tests or (np.zeros(0), np.zeros(0, dtype=int))
        pvalue = chi2_tail(statistic, df)
        adjusted = np.nan_to_num(holm(np.where(df > 0, pvalue, np.nan)), nan=1.0)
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
        return table.iloc[np.lexsort((df - statistic, pvalue))]


def label_index(labels: Sequence[Hashable], name: str) -> pd.Index:
    """An index of labels that keeps tuples as a MultiIndex where they all are alike."""
    depths = {len(label) if isinstance(label, tuple) else 0 for label in labels}
    if len(depths) == 1 and depths != {0}:
        return pd.MultiIndex.from_tuples(labels)  # type: ignore[arg-type]
    return pd.Index(labels, name=name, tupleize_cols=False)
