"""The figures of `bias`, which its views put into words and pictures."""

from __future__ import annotations

from collections.abc import Hashable
from dataclasses import dataclass
from typing import Any, Literal, NamedTuple

import numpy as np
import pandas as pd

from pdmcar._notes import Note
from pdmcar._numerics import holm
from pdmcar._types import Bools, Floats, Ints

LEVEL = 0.05
# In standard errors. An estimate that is further off leaves its 95% interval less than half a
# chance to cover, so rows that cannot rule that out cannot tell.
TOLERABLE = 2.0

Verdict = Literal["moves", "bounded", "unknown"]


class Figures(NamedTuple):
    """By term. A term that cannot be tested has a NaN p-value."""

    complete: Floats
    se: Floats
    weighted: Floats
    se_weighted: Floats
    shift: Floats
    pvalue: Floats
    isni: Floats
    c: Floats
    margin: Floats  # half the width of the shift's 95% interval
    quantile: Floats  # the standard errors in half of an estimate's 95% interval

    @property
    def tested(self) -> Bools:
        return ~np.isnan(self.pvalue)

    @property
    def adjusted(self) -> Floats:
        """The p-values by Holm's method, so that many terms raise no more false alarms than one."""
        return holm(self.pvalue)

    @property
    def moved(self) -> Bools:
        return self.adjusted < LEVEL

    @property
    def bounds(self) -> Floats:
        """The far end of each tested shift's 95% interval."""
        return np.where(self.tested, np.abs(self.shift) + self.margin, np.nan)

    @property
    def ranking(self) -> list[int]:
        """The terms that are moved, then the other tested ones; each by the size of its shift."""
        order = np.lexsort((-np.abs(self.shift).round(9), ~self.tested, ~self.moved))
        return [int(k) for k in order]

    @property
    def verdict(self) -> Verdict:
        if self.moved.any():
            return "moves"
        is_bounded = self.tested.any() and np.nanmax(self.bounds) <= TOLERABLE
        return "bounded" if is_bounded else "unknown"


class Means(NamedTuple):
    """Of the observed values, by variable in the last axis. A level's mean is its share."""

    names: tuple[Hashable, ...] = ()
    kinds: tuple[Any, ...] = ()
    # In the complete rows and in the others, without any weights
    n: Floats = np.empty((2, 0))
    sd: Floats = np.empty((2, 0))
    mean: Floats = np.empty((2, 0))
    # In all rows, the complete ones and the weighted ones, each under any sample weights
    balance: Floats = np.empty((3, 0))
    smd: Floats = np.empty((2, 0))  # the last two less the first, over the sd in all rows


class Attrition(NamedTuple):
    """Counts of clusters, which under `time` are people."""

    n_clusters: int = 0
    n_whole: int = 0  # whose rows are all complete
    n_empty: int = 0  # that have no complete row
    n_left: int = 0  # whose last row is not complete
    visits: tuple[str, ...] = ()
    # The rows, the complete ones, and those of people who have left
    by_visit: Ints = np.empty((3, 0), dtype=int)


@dataclass(frozen=True, repr=False, eq=False)
class BiasOutcome:
    """Stored results depend on these names, and on the order of the records' fields.

    A new field needs a default, which is what an earlier release's results get.
    """

    n_obs: int
    n_complete: int
    reliable: bool
    notes: tuple[Note, ...]
    _terms: tuple[Hashable, ...]
    _figures: Figures
    _kind: str
    _subject: str  # the outcome in words, with the value whose share or odds are estimated
    _outcome: Hashable
    _has_two_values: bool
    _predictors: tuple[Hashable, ...]
    _incomplete: tuple[Hashable, ...]  # of the outcome and the predictors
    _cluster: tuple[Hashable, ...]
    _balanced: tuple[Hashable, ...]
    _n_effective: float
    _version: str = "0.3"
    _analysed: tuple[Hashable, ...] = ()
    _n_missing: tuple[int, ...] = ()  # of each incomplete column
    _time: tuple[Hashable, ...] = ()
    _sample_weight: tuple[Hashable, ...] = ()
    _formula: str = ""
    _has_intercept: bool = True
    _weight_range: tuple[float, ...] = ()  # the least and the greatest, for a mean of 1
    _means: Means = Means()  # noqa: RUF009
    _attrition: Attrition = Attrition()  # noqa: RUF009
    _silenced: tuple[int, ...] = ()  # the places of the notes that `ignore` names

    @property
    def table(self) -> pd.DataFrame:
        """A row for each term: both estimates, the test of their difference, and the sensitivity.

        ``complete`` and ``se`` are of the complete rows, and ``weighted`` and ``se_weighted`` of
        the same rows under the weights. ``shift`` is ``(complete - weighted) / se``, and
        ``pvalue`` tests that it is 0. ``isni`` is how far the estimate would move if the log odds
        of being observed rose by 1 with each unit of the outcome, alike in all rows. It moves by
        one ``se`` if they rise by ``c`` with each standard deviation, or from one of two values to
        the other.

        Returns
        -------
        pandas.DataFrame
            A fresh copy, indexed by term.

        Examples
        --------
        >>> import pdmcar
        >>> table = pdmcar.example_frame().mcar.bias("income", ["age"]).table
        >>> table.index.tolist()
        ['intercept', 'age']
        """
        index = pd.Index(list(self._terms), name="term", tupleize_cols=False)
        names = "complete", "se", "weighted", "se_weighted", "shift", "pvalue", "isni", "c"
        return pd.DataFrame({name: getattr(self._figures, name) for name in names}, index)

    @property
    def balance(self) -> pd.DataFrame:
        """A row for each variable: how well the complete and the weighted rows match all rows.

        ``mean_all``, ``mean_complete`` and ``mean_weighted`` are means of the observed values,
        under any sample weights. A level's mean is its share, and a date's is in seconds. ``smd``
        and ``smd_weighted`` are the last two less the first, over the standard deviation in all
        rows. They are NaN for a variable that goes missing with the dropped rows, as the outcome
        does, since its mean in all rows is not known. Under ``time`` each person's first value of
        such a column is a variable too.

        Returns
        -------
        pandas.DataFrame
            A fresh copy, indexed by variable. It is empty in a result that release 0.3 stored.

        Examples
        --------
        >>> import pdmcar
        >>> balance = pdmcar.example_frame().mcar.bias("income").balance
        >>> balance.loc["age", ["smd", "smd_weighted"]].abs().round(1).tolist()
        [0.2, 0.0]
        """
        means = self._means
        return pd.DataFrame(
            np.vstack([means.balance, means.smd]).T,
            pd.Index(list(means.names), name="variable", tupleize_cols=False),
            ["mean_all", "mean_complete", "mean_weighted", "smd", "smd_weighted"],
        )
