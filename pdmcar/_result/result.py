"""The result of a test."""

from __future__ import annotations

from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import pandas as pd

from pdmcar._result import html, storage, text
from pdmcar._result.outcome import Outcome
from pdmcar._result.report import report

if TYPE_CHECKING:
    from matplotlib.axes import Axes


@dataclass(frozen=True, repr=False)
class MCARResult(Outcome):
    """The outcome of a test whose null hypothesis is MCAR. It holds none of the data's rows.

    Attributes
    ----------
    statistic, df, pvalue
        The test statistic, its degrees of freedom, and the p-value.
    method, calibration, n_resamples, n_obs
        What was really used. ``n_resamples`` is 0 if none were drawn, and ``n_obs`` does not
        count rows with no value at all.
    pvalue_is_bound
        Whether the true p-value may be far smaller.
    given, cluster, time
        The columns that the test allowed for.
    reliable
        Whether this p-value can be trusted on these data.
    notes
        Why ``reliable`` is false and what to do, and what was left out or reread.
    """

    __module__ = "pdmcar"

    def to_series(self) -> pd.Series[Any]:
        """The numbers and settings of the test, to put beside others in a table."""
        names = "statistic df pvalue method calibration n_resamples n_obs reliable effect_size"
        return pd.Series({name: getattr(self, name) for name in names.split()}, dtype=object)

    def summary(self) -> str:
        """The verdict, the strongest findings, the notes, and what follows for an analysis."""
        return text.Summary(text.plain(text.Report.of(self, full=True)))

    def report(self) -> str:
        """Markdown for a paper: the test and its source, the missing values, and the findings."""
        return report(self)

    def plot(self, ax: Axes | None = None) -> Axes:
        """Draw the correlations of variables with missingness, and mark the significant ones.

        Of a wide table it shows the 30 strongest variables and incomplete columns.
        """
        from pdmcar._result.plots import covariances

        return covariances.draw(self._findings, ax, covariances.LEGIBLE)

    def __repr__(self) -> str:
        return text.plain(text.Report.of(self, full=False))

    def _repr_html_(self) -> str:
        return html.render(text.Report.of(self, full=True), self.per_column)

    def __getstate__(self) -> dict[str, Any]:
        return storage.plain(self)

    def __setstate__(self, state: dict[str, Any]) -> None:
        vars(self).update(storage.restored(state))
