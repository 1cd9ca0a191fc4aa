"""What a search finds, and the Bonferroni p-values by which it compares unlike tests."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from pdmcar._calibrate.scores import Scores
from pdmcar._types import Bools, Floats

# Beside a χ² that holds, the search has this share of the level, so both together reject at most
# 1.1 times as often as the level says. It is heeded only for a p-value below `FAR_OUT`.
SEARCH_SHARE = 0.1
FAR_OUT = 0.01
# Variables or indicators that correlate above this are one test. Real tables are full of columns
# that go missing together, and counting them apart costs 2 points of power.
_SAME = 0.999


@dataclass(frozen=True)
class Evidence:
    """Matrices of the findings' rows × indicators, NaN where a pair is void."""

    strength: Floats  # -log of the Bonferroni p-value: it ranks pairs whose p-values tie
    pvalue: Floats
    adjusted: Floats
    correlation: Floats  # of what was searched, with being missing
    column_strength: Floats
    column_pvalue: Floats
    column_adjusted: Floats

    @classmethod
    def of_families(
        cls,
        scores: Scores,
        tests: Sequence[tuple[Floats, Floats, Floats]],
        columns: tuple[Floats, Floats, Floats],
    ) -> Evidence:
        """From the strength, p-value and adjusted p-value of each family's tests."""
        shape = scores.families.n_rows, scores.z.shape[1]
        strength, pvalue, adjusted, correlation = np.full((4, *shape), np.nan)
        spent = np.zeros((shape[0], 1))
        for family, (strong, raw, fair) in zip(scores.families.members, tests, strict=True):
            rows, part, share = family.rows, family.features, scores.families.shares[family.name]
            if not spent[rows].any():
                r = scores.z[part] / np.sqrt(np.maximum(scores.n_observed[part, None] - 1, 1))
                correlation[rows] = r if family.df == 1 else np.sqrt(by_test(r * r, family.df))
            # Several families may test one variable. Bonferroni's rule makes one p-value of them.
            spent[rows] += share
            pvalue[rows] = np.fmin(pvalue[rows], raw / share)
            strength[rows] = np.fmax(strength[rows], strong)
            adjusted[rows] = np.fmin(adjusted[rows], fair)
        pvalue = np.minimum(pvalue * spent, 1.0)
        void = np.ones(shape, dtype=bool)
        for family in scores.families.members:
            void[family.rows] &= by_test(scores.sd[family.features], family.df) == 0
        for matrix in (strength, pvalue, adjusted, correlation):
            matrix[void] = np.nan
        return cls(strength, pvalue, np.maximum(adjusted, pvalue), correlation, *columns)

    def first(self, q: int) -> Evidence:
        """Of the first q indicators."""
        return Evidence(**{name: value[..., :q] for name, value in vars(self).items()})

    def with_chi2(self, pvalues: Floats, trusted: Bools) -> Evidence:
        """A column keeps its χ² p-value, like the table, unless something stands far out."""
        searched = self.column_pvalue
        both = np.where(searched < FAR_OUT, np.minimum(pvalues, searched / SEARCH_SHARE), pvalues)
        own = np.where(trusted, both, searched)
        return replace(self, column_pvalue=np.minimum(own, self.column_adjusted))

    def no_smaller_than(self, pvalue: float) -> Evidence:
        """A pair or a column is rejected only if the whole table is."""
        return replace(
            self,
            adjusted=np.maximum(self.adjusted, pvalue),
            column_adjusted=np.maximum(self.column_adjusted, pvalue).clip(min=self.column_pvalue),
        )


class Found(NamedTuple):
    """The outcome of a search."""

    pvalue: float
    strength: float  # -log of the least Bonferroni p-value
    evidence: Evidence


class Shares:
    """Bonferroni's factors, as logarithms. Tests that are copies of each other count as one.

    `weights` are by family, for tests × indicators; `columns` are those of the columns' sums.
    """

    def __init__(
        self, scores: Scores, weights: Sequence[Floats] = (), columns: Floats | float = 1.0
    ) -> None:
        families = scores.families
        live = [by_test(scores.sd[f.features], f.df) > 0 for f in families.members]
        weights = weights or [part.astype(float) for part in live]
        once, single = 1 / _copies(scores.indicators), 1 / _copies(scores.covariance)
        self.counts = [single @ weights[0], *(part.sum(axis=0) for part in weights[1:])]
        totals = {f.name: c @ once for f, c in zip(families.members, self.counts, strict=True)}
        several, some = single @ live[0] > 1.5, live[0].any(axis=0)
        totals |= {"columns": (several * columns) @ once, "table": float(some @ once > 1.5)}
        totals |= {name: 0.0 for name in totals if not families.shares[name]}
        whole = sum(families.shares[name] for name, total in totals.items() if total) or 1.0
        self.share = {name: families.shares[name] / whole for name in totals}
        self.log_factor = {
            name: np.log(total / self.share[name]) if total else np.inf
            for name, total in totals.items()
        }
        # The columns whose pairs are worth summing.
        self.summed = several & (families.shares["columns"] > 0)


def _copies(correlation: Floats) -> Floats:
    counts: Floats = (np.abs(correlation) > _SAME).sum(axis=1).clip(min=1)
    return counts


def by_test(values: Floats, df: int) -> Floats:
    """Sums of `df` features in a row: (...) × features × q to (...) × tests × q."""
    if df > 1:
        values = values.reshape(*values.shape[:-2], -1, df, values.shape[-1]).sum(axis=-2)
    return values


def log_tail(squares: Floats, df: int) -> Floats:
    """log P(χ²_df ≥ squares), for 1 or 3 degrees of freedom. It never underflows."""
    from scipy.special import log_ndtr  # slow to import

    root = np.sqrt(squares)
    tail: Floats = np.log(2) + log_ndtr(-root)
    if df == 1:
        return tail
    extra = np.log(np.maximum(root, 1e-300) * (2 / np.pi) ** 0.5) - squares / 2
    return np.asarray(np.logaddexp(tail, extra))
