"""The result of a test, and the error of a failed check."""

from __future__ import annotations

from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import pandas as pd

from pdmcar._calibrate.outcome import SIGNIFICANT
from pdmcar._result import sentences, storage, summary
from pdmcar._result.document import to_html, to_markdown, to_text
from pdmcar._result.formats import note_dict, strict_json
from pdmcar._result.outcome import Outcome
from pdmcar._result.report import report

if TYPE_CHECKING:
    from matplotlib.axes import Axes

    Series = pd.Series[Any]
else:
    # matplotlib is optional, and pandas' classes take no type at run time.
    Axes, Series = Any, pd.Series

_IN_SERIES = (
    "statistic",
    "df",
    "pvalue",
    "method",
    "calibration",
    "n_resamples",
    "n_obs",
    "reliable",
    "effect_size",
)
_ALSO_IN_DICT = (
    "effect_found",
    "shift_bound",
    "pvalue_is_bound",
    "pvalue_chi2",
    "basis",
    "null_hypothesis",
    "given",
    "cluster",
    "time",
)


@dataclass(frozen=True, repr=False)
class MCARResult(Outcome):
    """The outcome of a test whose null hypothesis is MCAR.

    Printing it gives the verdict in a few lines, and :meth:`summary` gives everything. A notebook
    shows the summary as HTML. It is immutable, it pickles, and it holds none of the data's rows.

    Attributes
    ----------
    statistic : float
        The method's statistic, which is the same under every calibration.
    df : int
        Its degrees of freedom. It is 0 if nothing was left to test.
    pvalue : float
        The p-value of the verdict. ``basis`` says where it comes from.
    pvalue_is_bound : bool
        Whether the p-value is only an upper bound. It then prints as ``<=``.
    method, calibration : str
        What was really used: ``calibration="auto"`` reports its choice.
    n_resamples : int
        The permutations or shifts that were drawn, or 0.
    n_obs : int
        The rows that were tested. Those with no value at all do not count.
    given, cluster : tuple of labels
        The columns that the test allowed for.
    time : label, tuple of labels or None
        The column or columns that ordered the rows.
    reliable : bool
        Whether this p-value can be trusted on these data. It is false just if a note is a doubt.
    notes : tuple of Note
        Why ``reliable`` is false and what to do, what was left out or reread, and what else was
        seen.

    Examples
    --------
    >>> import pdmcar
    >>> result = pdmcar.example_frame().mcar.test()
    >>> result
    MCAR test: evidence against MCAR at the 5% level
      p-value  2.65e-15 (An2 = 119.0 on 22 df, chi-squared)
      Data     500 rows; dropna() keeps 332 (66%), and moves the mean of age by -0.25 SD
      - income is missing more often where age is high: mean 65.4 against 44.4 (|r| = 0.44).
    Dropping or filling rows can bias estimates. See .summary() for what to do.
    >>> result.predictors.round(2)
      indicator variable  r_squared
    0    income      age        0.2
    """

    __module__ = "pdmcar"

    def summary(self) -> str:
        """Tell everything: the figures, the findings, all notes, and what follows.

        Returns
        -------
        str
            Plain text, which shows as itself at a prompt. Each note ends with its code.

        See Also
        --------
        report : The same for a paper.

        Examples
        --------
        >>> import pdmcar
        >>> text = pdmcar.example_frame().mcar.test().summary()
        >>> print(text.splitlines()[1])
          Null hypothesis  values are missing completely at random (MCAR)
        """
        return to_text(summary.summary(self))

    def report(self) -> str:
        """Write the section on missing data for a paper or a review.

        It has the test with its source and pdmcar's version, the missing values, the findings, and
        the usual table of complete against incomplete rows.

        Returns
        -------
        str
            Markdown, which a notebook renders. The data's labels are escaped.

        Examples
        --------
        >>> import pdmcar
        >>> text = pdmcar.example_frame().mcar.test().report()
        >>> [line for line in text.splitlines() if line.startswith("| income")][0]
        '| income | 88 | 17.6% |'
        """
        return to_markdown(report(self))

    def to_series(self) -> Series:
        """Give the main figures and settings, to put beside others in a table.

        Returns
        -------
        pandas.Series
            ``statistic``, ``df``, ``pvalue``, ``method``, ``calibration``, ``n_resamples``,
            ``n_obs``, ``reliable`` and ``effect_size``.

        Examples
        --------
        >>> import pdmcar
        >>> pdmcar.example_frame().mcar.test().to_series()[["df", "method", "n_obs"]].tolist()
        [22, 'An2', 500]
        """
        return pd.Series({name: getattr(self, name) for name in _IN_SERIES}, dtype=object)

    def to_dict(self) -> dict[str, Any]:
        """Give the verdict, its figures, the significant pairs and the notes, for a log.

        Returns
        -------
        dict
            It holds only what strict JSON takes: NaN is None, and other values and labels are
            text. ``verdict`` is the printed one, and ``version`` is pdmcar's. ``pairs`` has the
            rows of that table whose adjusted p-value is below 0.05. Each of ``notes`` has
            ``code``, ``severity``, ``columns``, ``options`` and ``text``. The other keys are the
            result's attributes of the same name.

        Examples
        --------
        >>> import json
        >>> import pdmcar
        >>> record = pdmcar.example_frame().mcar.test().to_dict()
        >>> record["verdict"]
        'evidence against MCAR at the 5% level'
        >>> [(pair["indicator"], pair["variable"]) for pair in record["pairs"]]
        [('income', 'age')]
        >>> json.loads(json.dumps(record, allow_nan=False)) == record
        True
        """
        pairs = self.pairs
        record: dict[str, Any] = strict_json(
            {
                "verdict": sentences.verdict(self),
                **{name: getattr(self, name) for name in _IN_SERIES + _ALSO_IN_DICT},
                "pairs": pairs[pairs["pvalue_adjusted"] < SIGNIFICANT].to_dict("records"),
                "notes": [note_dict(note) for note in self.notes],
                "version": self._version,
            }
        )
        return record

    def plot(self, ax: Axes | None = None) -> Axes:
        """Draw the correlations of variables with missingness, and mark the significant ones.

        Of a wide table it shows the 30 strongest variables and incomplete columns. It needs the
        ``plot`` extra, and never calls ``show``.

        Parameters
        ----------
        ax : matplotlib.axes.Axes, optional
            Where to draw. By default a new figure is made, of a size that fits the labels.

        Returns
        -------
        matplotlib.axes.Axes
            The axes that were drawn on.

        Examples
        --------
        >>> import pdmcar
        >>> pdmcar.example_frame().mcar.test().plot().get_xlabel()
        'Incomplete column'
        """
        from pdmcar._result.plots import findings

        return findings.covariances(self._findings, ax, most=30)

    def __repr__(self) -> str:
        return str(to_text(summary.glance(self)))

    def _repr_html_(self) -> str:
        return to_html([*summary.summary(self), *summary.columns_table(self)])

    def __getstate__(self) -> dict[str, Any]:
        return storage.stored(vars(self))

    def __setstate__(self, state: dict[str, Any]) -> None:
        vars(self).update(storage.opened(state))


class MCARError(ValueError):
    """A check found evidence against MCAR.

    Its message is one line for a log: the p-value and alpha, the strongest finding, and any doubt.

    Parameters
    ----------
    message : str
        Why the check failed.
    result : MCARResult
        The test behind it.

    Attributes
    ----------
    result : MCARResult
        The test, whose ``summary()`` tells the rest.

    Examples
    --------
    >>> import pdmcar
    >>> try:
    ...     pdmcar.example_frame().mcar.check()
    ... except pdmcar.MCARError as error:
    ...     print(error.result.predictors["variable"].tolist())
    ['age']
    """

    __module__ = "pdmcar"

    def __init__(self, message: str, result: MCARResult) -> None:
        super().__init__(message)
        self.result = result

    def __reduce__(self) -> tuple[Any, ...]:
        return type(self), (self.args[0], self.result)
