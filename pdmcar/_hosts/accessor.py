"""The methods that read the same on every host."""

from __future__ import annotations

from abc import ABC, abstractmethod
from typing import TYPE_CHECKING, Any, Generic, TypeVar, Unpack

import pandas as pd

from pdmcar._arguments import Seed, choice
from pdmcar._encoding.encode import reject_infinity
from pdmcar._encoding.reading import Reading, ReadKeywords
from pdmcar._encoding.source import Source
from pdmcar._flow.checking import run_check
from pdmcar._flow.patterns import pattern_table, warn_of_holes
from pdmcar._flow.testing import run_test, start_test
from pdmcar._options import (
    CHECK,
    CHECK_TEST,
    COVARIANCE_KINDS,
    PLOT_KINDS,
    TEST,
    Checking,
    Testing,
    Transform,
)
from pdmcar._result.result import MCARResult

if TYPE_CHECKING:
    from matplotlib.axes import Axes

Data = TypeVar("Data")
Groups = TypeVar("Groups")


class Accessor(ABC, Generic[Data, Groups]):
    """A host gives a `Source` of its data, and puts tables into its own types.

    Hosts cache their accessors, so an accessor keeps nothing but the data.
    """

    def __init__(self, data: Data) -> None:
        self._data = data

    @abstractmethod
    def _source(self, reading: Reading) -> Source: ...

    @abstractmethod
    def _test_by(self, by: Any, testing: Testing, reading: Reading) -> Groups: ...

    def test(
        self,
        method: str = TEST.method,
        *,
        calibration: str = TEST.calibration,
        n_resamples: int = TEST.n_resamples,
        rng: Seed = TEST.rng,
        transform: Transform = TEST.transform,
        progress: bool | None = TEST.progress,
        **reading: Unpack[ReadKeywords],
    ) -> MCARResult:
        """Test whether the values are missing completely at random.

        Parameters
        ----------
        method
            ``"An2"``, ``"An"``, ``"An1"`` or ``"little"``, in any letter case.
        calibration
            Where the p-value comes from: ``"asymptotic"`` (χ²), ``"permutation"``, ``"shift"``
            (for time series), or ``"auto"``, which takes χ² only where it is reliable.
        n_resamples
            The most permutations or shifts. A large p-value stops early.
        rng
            A seed or a NumPy generator for the resampling.
        transform
            ``"rank"``, ``"square"``, ``"bins"``, or a function from frame to frame.
        progress
            Whether to show progress. By default it shows once the work passes two seconds.
        columns, exclude
            The columns to use and to leave out: one label or a list.
        missing_values
            Further values that mean missing: a list, or a dict of lists by column.
        max_levels
            The most levels that a column of labels may have; 50 by default.
        dim
            For xarray, the dimension or dimensions whose points are the observations.

        Raises
        ------
        NotTestableError
            If the data allow no test.

        Examples
        --------
        >>> import pdmcar
        >>> result = pdmcar.example_frame().mcar.test()
        >>> result.pvalue < 0.001
        True
        >>> result.pairs.loc[0, ["indicator", "variable"]].tolist()
        ['income', 'age']
        """
        testing = Testing.among(locals())
        return run_test(self._source(Reading.of(reading)), testing)

    def test_by(
        self,
        by: Any,
        method: str = TEST.method,
        *,
        calibration: str = TEST.calibration,
        n_resamples: int = TEST.n_resamples,
        rng: Seed = TEST.rng,
        transform: Transform = TEST.transform,
        progress: bool | None = TEST.progress,
        **reading: Unpack[ReadKeywords],
    ) -> Groups:
        """Test each group of rows, and adjust the p-values by Holm's method.

        ``by`` is what ``groupby`` takes. Its columns are not tested, and rows with a missing
        key form a group. The other parameters are those of `test`.
        """
        return self._test_by(by, Testing.among(locals()), Reading.of(reading))

    def check(
        self,
        alpha: float = CHECK.alpha,
        *,
        min_effect: float = CHECK.min_effect,
        on_untestable: str = CHECK.on_untestable,
        method: str = CHECK_TEST.method,
        calibration: str = CHECK_TEST.calibration,
        n_resamples: int = CHECK_TEST.n_resamples,
        rng: Seed = CHECK_TEST.rng,
        transform: Transform = CHECK_TEST.transform,
        progress: bool | None = CHECK_TEST.progress,
        **reading: Unpack[ReadKeywords],
    ) -> Data:
        """Return the data themselves, unless there is evidence against MCAR.

        Parameters
        ----------
        alpha, min_effect
            The check fails when ``pvalue < alpha`` and ``effect_size >= min_effect``.
        on_untestable
            ``"raise"``, ``"warn"`` or ``"pass"``, for data that allow no test.

        The other parameters are those of `test`. ``n_resamples`` is raised if alpha needs more.

        Raises
        ------
        MCARError
            If the check fails. Its ``result`` is the test.

        Examples
        --------
        >>> import pdmcar
        >>> clean = pdmcar.example_frame().drop(columns="income").mcar.check().dropna()
        """
        testing = Testing.among(locals())
        checking = Checking.among(locals())
        run_check(self._source(Reading.of(reading)), testing, checking)
        return self._data

    def plot(
        self, kind: str = "matrix", ax: Axes | None = None, **reading: Unpack[ReadKeywords]
    ) -> Axes:
        """Draw the missing values (``"matrix"``), their ``"patterns"`` or their ``"covariances"``.

        Needs the ``plot`` extra. The keywords for reading the data are those of `test`.
        """
        kind = choice("kind", kind, PLOT_KINDS)
        from pdmcar._result.plots import covariances, matrix, patterns

        source = self._source(Reading.of(reading))
        if kind == "patterns":
            return patterns.draw(pattern_table(source), ax)
        if kind == "covariances":
            return covariances.draw(start_test(source).explained(), ax)
        table = source.in_memory("The 'matrix' plot").table
        reject_infinity(table)
        warn_of_holes(source)
        return matrix.draw(table, ax)

    def _covariances(self, kind: str, transform: Transform, reading: ReadKeywords) -> pd.DataFrame:
        kind = choice("kind", kind, COVARIANCE_KINDS)
        test = start_test(self._source(Reading.of(reading)), Testing(transform=transform))
        return test.findings().matrix(kind)
