"""The methods that read the same on every host."""

from __future__ import annotations

from abc import ABC, abstractmethod
from dataclasses import replace
from functools import partial
from typing import TYPE_CHECKING, Any, Generic, TypeVar, Unpack

import pandas as pd

from pdmcar._arguments import Seed, Selection, choice, selection
from pdmcar._column import RawColumn
from pdmcar._errors import warn_of
from pdmcar._findings.impact import Means
from pdmcar._flow.checking import run_check
from pdmcar._flow.explaining import findings_of
from pdmcar._flow.patterns import pattern_table, warn_of_holes
from pdmcar._flow.testing import run_test, start_test
from pdmcar._options import (
    CHECK,
    COVARIANCE_KINDS,
    PLOT_KINDS,
    TEST,
    Checking,
    Testing,
    Transform,
)
from pdmcar._reading.options import Reading, ReadKeywords
from pdmcar._result.result import MCARResult
from pdmcar._table.raw import positions
from pdmcar._table.source import MemorySource, Source
from pdmcar._table.table import reject_infinity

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

    def _to_test(self, reading: Reading) -> Source:
        """The source for a test, which a host may refuse for its width before it is read."""
        return self._source(reading)

    def _named(self, labels: Any, argument: str, reading: Reading) -> list[RawColumn]:
        """The columns that `given`, `cluster` or `time` names, be they tested or not."""
        raise NotImplementedError("This host has no rows in memory.")

    def _cast(self, testing: Testing, reading: Reading) -> Source:
        """The source, with the columns that the options name set apart."""
        source = self._to_test(reading)
        if not testing.roles:
            return source
        memory = source.in_memory(f"{next(iter(testing.roles))}=")
        roles = {role: self._named(labels, role, reading) for role, labels in testing.roles.items()}
        rest = memory.header.without([column.label for named in roles.values() for column in named])
        return memory.with_rows(replace(rest, roles=roles))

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
        given: Selection = TEST.given,
        cluster: Selection = TEST.cluster,
        time: Selection = TEST.time,
        progress: bool | None = TEST.progress,
        **reading: Unpack[ReadKeywords],
    ) -> MCARResult:
        """Test whether the values are missing completely at random.

        Parameters
        ----------
        method
            ``"An2"``, ``"omnibus"``, ``"An"``, ``"An1"`` or ``"little"``, in any letter case.
        calibration
            ``"auto"`` takes χ² where it is reliable and nothing stands far out, and otherwise
            searches the table, each column and each pair. ``"asymptotic"`` (χ²),
            ``"permutation"`` and ``"shift"`` judge the method's own statistic alone.
        n_resamples
            The most permutations or shifts. A large p-value stops early.
        rng
            A seed or a NumPy generator for the resampling. ``None`` draws afresh.
        transform
            ``"rank"``, ``"square"``, ``"bins"``, or a function from frame to frame.
        given
            Columns that missingness may depend on. The test is then of all the others.
        cluster
            The column or columns that say which rows belong together, such as a person's id.
        time
            The column that orders the rows in time, or several, coarsest first. With ``cluster``,
            the visit.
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

        Notes
        -----
        With T the covariances of each variable with each other column's response indicator, and
        Ω their covariance matrix under MCAR, An2's statistic is n T' Ω⁺ T. ``result.basis`` names
        the source of the p-value, and ``result.pvalue_chi2`` is the statistic's own χ² tail.

        References
        ----------
        Aleksić, D. G. Testing MCAR via covariances: Extending the U-statistic framework to
        partially observed variables. (An1 and An2)

        Aleksić, D. G. (2024). A novel test of missing completely at random: U-statistics-based
        approach. *Statistics*. (An)

        Little, R. J. A. (1988). A test of missing completely at random for multivariate data with
        missing values. *Journal of the American Statistical Association*.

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
        return run_test(self._cast(testing, Reading.of(reading)), testing)

    def test_by(
        self,
        by: Any,
        method: str = TEST.method,
        *,
        calibration: str = TEST.calibration,
        n_resamples: int = TEST.n_resamples,
        rng: Seed = TEST.rng,
        transform: Transform = TEST.transform,
        given: Selection = TEST.given,
        cluster: Selection = TEST.cluster,
        time: Selection = TEST.time,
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
        method: str = TEST.method,
        calibration: str = TEST.calibration,
        n_resamples: int = TEST.n_resamples,
        rng: Seed = TEST.rng,
        transform: Transform = TEST.transform,
        given: Selection = TEST.given,
        cluster: Selection = TEST.cluster,
        time: Selection = TEST.time,
        progress: bool | None = TEST.progress,
        **reading: Unpack[ReadKeywords],
    ) -> Data:
        """Return the data themselves, unless there is evidence against MCAR.

        Parameters
        ----------
        alpha, min_effect
            The check fails when ``pvalue < alpha`` and the dependence that was found has a
            correlation of at least ``min_effect``.
        on_untestable
            ``"raise"``, ``"warn"`` or ``"pass"``, for data that allow no test, or in which the
            evidence is strong but alpha is below any p-value that could be reached.

        The other parameters are those of `test`. ``n_resamples`` is raised if alpha needs more.

        Raises
        ------
        MCARError
            If the check fails. Its ``result`` is the test.

        Warns
        -----
        MCARWarning
            If the check passes but that means little, as when the result is unreliable.

        Examples
        --------
        >>> import pdmcar
        >>> clean = pdmcar.example_frame().drop(columns="income").mcar.check().dropna()
        """
        testing = Testing.among(locals())
        checking = Checking.among(locals())
        run_check(self._cast(testing, Reading.of(reading)), testing, checking)
        return self._data

    def plot(
        self,
        kind: str = "matrix",
        ax: Axes | None = None,
        *,
        method: str = TEST.method,
        given: Selection = TEST.given,
        cluster: Selection = TEST.cluster,
        time: Selection = TEST.time,
        **reading: Unpack[ReadKeywords],
    ) -> Axes:
        """Draw the missing values, or what a test finds in them. Needs the ``plot`` extra.

        ``kind`` is ``"matrix"``, ``"patterns"`` or ``"overlap"``, which show the missing values
        alone, or ``"covariances"`` or ``"dependence"``, which take the options of `test`.
        """
        kind = choice("kind", kind, PLOT_KINDS)
        from pdmcar._result.plots import covariances, dependence, matrix, overlap, patterns

        testing = Testing(method, given=given, cluster=cluster, time=time)
        if kind not in ("covariances", "dependence") and testing != TEST:
            raise ValueError(
                f"The {kind!r} plot runs no test. Only 'covariances' and 'dependence' take "
                f"method, given, cluster and time."
            )
        source = self._cast(testing, Reading.of(reading))
        if kind == "covariances":
            return covariances.draw(run_test(source, testing)._findings, ax)
        if kind == "dependence":
            source.in_memory("The 'dependence' plot")
            return dependence.draw(run_test(source, testing, "full"), ax)
        if kind != "matrix":
            draw = patterns.draw if kind == "patterns" else overlap.draw
            return draw(pattern_table(source), ax)
        table = source.in_memory("The 'matrix' plot").table
        reject_infinity(table)
        warn_of_holes(source)
        return matrix.draw(table, ax)

    def _covariances(self, kind: str, testing: Testing, reading: ReadKeywords) -> pd.DataFrame:
        kind = choice("kind", kind, COVARIANCE_KINDS)
        source = self._cast(testing, Reading.of(reading))
        return findings_of(start_test(source, testing, searches=False)).matrix(kind)

    def _impact(self, subset: Selection, reading: ReadKeywords) -> pd.DataFrame:
        source = self._source(Reading.of(reading))
        columns: list[int] | slice = slice(None)
        if subset is not None:
            columns = positions(source.labels, selection("subset", subset), "subset")
        means = source.fold_tables(partial(Means.of_table, columns), Means.merge)
        if isinstance(source, MemorySource):
            source.inspect()
        warn_of(source.notes, source.ignored)
        return means.to_frame()
