"""The methods of ``.mcar``, which are the same in every library."""

from __future__ import annotations

from abc import abstractmethod
from collections.abc import Callable
from functools import partial
from typing import TYPE_CHECKING, Any, Generic, TypeAlias, TypeVar, Unpack

import pandas as pd

from pdmcar._arguments import Seed, Selection, choice, selection
from pdmcar._calls import describing
from pdmcar._calls.checking import run_check
from pdmcar._hosts.estimates import Estimates, Vector
from pdmcar._options import (
    COVARIANCE_KINDS,
    PLOT_KINDS,
    TEST,
    CalibrationName,
    Checking,
    CovarianceKind,
    MethodName,
    OnUntestable,
    PlotKind,
    Testing,
    Transform,
)
from pdmcar._read.options import Reading, ReadKeywords
from pdmcar._result.patterns import PatternTable
from pdmcar._result.result import MCARResult
from pdmcar._steps import run_test
from pdmcar._table.raw import RawTable
from pdmcar._table.source import Source
from pdmcar._types import Bools
from pdmcar.simulation._amputation import Amputing, Mechanism, new_holes

if TYPE_CHECKING:
    from matplotlib.axes import Axes
else:  # matplotlib is optional, but the annotations must be readable without it
    Axes = Any

# From a table to the cells that `ampute` removes, by the position of their column.
Amputation: TypeAlias = Callable[[RawTable], dict[int, Bools]]

# A library's own types: of the data, of a table of results, of a matrix, and of counts.
Data = TypeVar("Data")
Table = TypeVar("Table")
Matrix = TypeVar("Matrix")
Counts = TypeVar("Counts")


class Accessor(Estimates[Vector], Generic[Data, Table, Matrix, Counts, Vector]):
    """The public methods. A subclass opens its library's data, and puts results into its types.

    The libraries cache their accessors, so an accessor keeps nothing but the data.
    """

    def __init__(self, data: Data) -> None:
        self._data = data

    def test(
        self,
        method: MethodName = "An2",
        *,
        calibration: CalibrationName = "auto",
        n_resamples: int = 1999,
        rng: Seed = 0,
        transform: Transform = None,
        given: Selection = None,
        cluster: Selection = None,
        time: Selection = None,
        progress: bool | None = None,
        **reading: Unpack[ReadKeywords],
    ) -> MCARResult:
        """Test whether the values are missing completely at random.

        Parameters
        ----------
        method : {"An2", "omnibus", "An", "An1", "little"}, default "An2"
            The statistic, in any letter case. An2 compares every column's missingness with every
            other column's values, and omnibus adds curves and products. An uses only the values
            of complete columns, An1 is the paper's first extension, and little is Little's test.
        calibration : {"auto", "asymptotic", "permutation", "shift"}, default "auto"
            Where the p-value comes from. ``"auto"`` takes χ² where it is reliable and nothing
            stands far out, and otherwise searches the table, each column and each pair. The
            others judge the method's own statistic alone: by χ², by permuting the rows, or by
            shifting them in time.
        n_resamples : int, default 1999
            The most permutations or shifts. A large p-value stops early.
        rng : int, numpy.random.Generator or None, default 0
            The seed of the resampling. ``None`` draws afresh.
        transform : {"rank", "square", "bins"} or callable, optional
            What to make of the values first, to find dependence that is not linear. A function
            takes a pandas DataFrame and returns one.
        given : label or list of labels, optional
            Columns that the missingness may depend on. The test is then of all the others.
        cluster : label or list of labels, optional
            The columns that say which rows belong together, such as a person's id.
        time : label or list of labels, optional
            The column that orders the rows in time, or several, coarsest first. With `cluster`
            it is the visit.
        progress : bool, optional
            Whether to show a progress bar. By default it shows once the work passes two seconds.
        **reading
            How the data are read, by the keywords under Other Parameters.

        Returns
        -------
        MCARResult
            The p-value, whether it is reliable, what the missingness depends on, and notes.

        Other Parameters
        ----------------
        columns, exclude : label or list of labels, optional
            The columns to use, and those to leave out.
        missing_values : list or dict of lists, optional
            Further values that mean missing, for all columns or by column.
        max_levels : int, default 50
            The most levels that a column of labels may have. Of one that has more, only the
            missingness counts.
        ignore : list of str or dict, optional
            The codes of notes that should neither warn nor be printed, or a dict from codes to
            the columns for which they should not. They stay in ``notes``, ``summary()`` lists them
            apart, and no figure changes.
        dim : label or list of labels, optional
            For xarray only: the dimensions whose points are the observations.

        Raises
        ------
        NotTestableError
            If the data allow no test.

        Warns
        -----
        MCARWarning
            If the result may be other than it seems, as when a value looks like a code for
            missing.

        See Also
        --------
        check : The same test, as a step that stops a pipeline.
        bias : Whether one analysis is safe on the complete rows.

        Notes
        -----
        With T the covariances of each variable with each other column's response indicator, and
        Ω their covariance matrix under MCAR, An2's statistic is n T' Ω⁺ T. ``result.basis`` names
        the source of the p-value, and ``result.pvalue_chi2`` is the statistic's own χ² tail.

        `given`, `cluster` and `time` may also name levels of the index, and xarray's coordinates
        and dimensions.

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
        >>> df = pdmcar.example_frame()
        >>> result = df.mcar.test()
        >>> result.pvalue < 0.001
        True
        >>> result.pairs.loc[0, ["indicator", "variable"]].tolist()
        ['income', 'age']

        Once age is allowed for, nothing else predicts what is missing:

        >>> df.mcar.test(given="age").pvalue < 0.05
        False
        """
        testing = Testing.among(locals())
        return run_test(self._to_test(testing, Reading.of(reading)), testing)

    def test_by(
        self,
        by: Any,
        method: MethodName = "An2",
        *,
        calibration: CalibrationName = "auto",
        n_resamples: int = 1999,
        rng: Seed = 0,
        transform: Transform = None,
        given: Selection = None,
        cluster: Selection = None,
        time: Selection = None,
        progress: bool | None = None,
        **reading: Unpack[ReadKeywords],
    ) -> Table:
        """Test each group of rows, and adjust the p-values by Holm's method.

        Parameters
        ----------
        by : label, list of labels or other key
            What the library's own ``groupby`` takes. Its columns are not tested, and the rows
            that lack a key form a group.
        method, calibration, n_resamples, rng, transform, given, cluster, time, progress
            As in :meth:`test`.
        **reading
            ``columns``, ``exclude``, ``missing_values``, ``max_levels``, ``ignore`` and ``dim``,
            as in :meth:`test`.

        Returns
        -------
        DataFrame or xarray.Dataset
            For each group ``statistic``, ``df``, ``pvalue``, ``pvalue_adjusted``, ``n_obs``,
            ``reliable`` and ``note``. A group that cannot be tested gets NaN and the reason.

        Examples
        --------
        >>> import pdmcar
        >>> table = pdmcar.example_frame().mcar.test_by("owner")
        >>> (table["pvalue_adjusted"] < 0.05).to_dict()
        {False: True, True: True}
        """
        return self._test_by(by, Testing.among(locals()), Reading.of(reading))

    def check(
        self,
        alpha: float = 0.01,
        *,
        min_effect: float = 0.0,
        on_untestable: OnUntestable = "raise",
        method: MethodName = "An2",
        calibration: CalibrationName = "auto",
        n_resamples: int = 1999,
        rng: Seed = 0,
        transform: Transform = None,
        given: Selection = None,
        cluster: Selection = None,
        time: Selection = None,
        progress: bool | None = None,
        **reading: Unpack[ReadKeywords],
    ) -> Data:
        """Return the data themselves, unless there is evidence against MCAR.

        Every check logs one line at INFO to the logger ``"pdmcar"``.

        Parameters
        ----------
        alpha : float, default 0.01
            The check fails if the p-value is below this level.
        min_effect : float, default 0.0
            It fails only if the dependence that was found has at least this correlation.
        on_untestable : {"raise", "warn", "pass"}, default "raise"
            What to do if the data allow no test, or if the evidence is strong but no p-value
            below `alpha` could have been reached.
        method, calibration, n_resamples, rng, transform, given, cluster, time, progress
            As in :meth:`test`. `n_resamples` is raised if `alpha` needs more.
        **reading
            ``columns``, ``exclude``, ``missing_values``, ``max_levels``, ``ignore`` and ``dim``,
            as in :meth:`test`.

        Returns
        -------
        DataFrame, Dataset or DataArray
            The very object that was checked.

        Raises
        ------
        MCARError
            If the check fails. Its ``result`` is the test.
        NotTestableError
            If the data allow no test, under ``on_untestable="raise"``.

        Warns
        -----
        MCARWarning
            If the check passes but that means little, as when the result is unreliable.

        Examples
        --------
        >>> import pdmcar
        >>> df = pdmcar.example_frame()
        >>> df.mcar.check(given="age") is df
        True
        >>> try:
        ...     df.mcar.check()
        ... except pdmcar.MCARError as error:
        ...     print(error.result.pairs.loc[0, "variable"])
        age
        """
        testing, checking = Testing.among(locals()), Checking.among(locals())
        run_check(partial(self._to_test, testing, Reading.of(reading)), testing, checking)
        return self._data

    def indicators(self, **reading: Unpack[ReadKeywords]) -> Data:
        """Return the response indicators of the incomplete columns: 1 is observed, 0 missing.

        Parameters
        ----------
        **reading
            ``columns``, ``exclude``, ``missing_values``, ``max_levels``, ``ignore`` and ``dim``,
            as in :meth:`test`.

        Returns
        -------
        DataFrame, Dataset or DataArray
            The data's own kind of object, of ``int8``, with their index or coordinates. Lazy
            data give a lazy result, after one pass that finds the incomplete columns.

        Examples
        --------
        >>> import pandas as pd
        >>> import pdmcar
        >>> pd.DataFrame({"a": [1, 2], "b": [None, 4]}).mcar.indicators()
           b
        0  0
        1  1
        """
        return self._indicators(Reading.of(reading))

    def covariances(
        self,
        kind: CovarianceKind = "covariance",
        *,
        transform: Transform = None,
        given: Selection = None,
        **reading: Unpack[ReadKeywords],
    ) -> Matrix:
        """Return the covariance of each variable with each incomplete column's indicator.

        An indicator is 1 where observed, so a negative entry means more missing values at high
        values of the variable.

        Parameters
        ----------
        kind : {"covariance", "correlation", "z"}, default "covariance"
            The paper's T in the data's units, the correlation, or T over its standard error.
        transform : {"rank", "square", "bins"} or callable, optional
            As in :meth:`test`.
        given : label or list of labels, optional
            Columns to adjust for. The variables are then what is left of them.
        **reading
            ``columns``, ``exclude``, ``missing_values``, ``max_levels``, ``ignore`` and ``dim``,
            as in :meth:`test`.

        Returns
        -------
        DataFrame or xarray.DataArray
            Variables by indicators. A level of a label is a variable, such as ``"region=north"``.
            The entry is NaN where a column meets its own indicator.

        Examples
        --------
        >>> import pdmcar
        >>> correlations = pdmcar.example_frame().mcar.covariances("correlation")
        >>> print(correlations.loc["age", "income"].round(2))
        -0.44
        """
        name = choice("kind", kind, COVARIANCE_KINDS)
        testing = Testing(transform=transform, given=given)
        source = self._to_test(testing, Reading.of(reading))
        return self._as_matrix(describing.covariances(source, testing, name), name)

    def impact(self, subset: Selection = None, **reading: Unpack[ReadKeywords]) -> Table:
        """Show what dropping the incomplete rows would do to each variable's mean.

        Parameters
        ----------
        subset : label or list of labels, optional
            Drop only the rows that lack one of these columns, as ``dropna(subset=...)`` does.
        **reading
            ``columns``, ``exclude``, ``missing_values``, ``max_levels``, ``ignore`` and ``dim``,
            as in :meth:`test`.

        Returns
        -------
        DataFrame or xarray.Dataset
            For each variable, largest shift first: ``mean_available``, ``mean_complete``,
            ``shift`` in standard deviations of the available values, ``n_available`` and
            ``n_complete``. A level's mean is its share, and a date's is in seconds.

        Examples
        --------
        >>> import pdmcar
        >>> pdmcar.example_frame().mcar.impact()["shift"].round(2).head(1).to_dict()
        {'age': -0.25}
        """
        options = Reading.of(reading)
        if subset is not None:
            subset = self._column_labels(selection("subset", subset), options)
        return self._as_table(describing.impact(self._source(options), subset))

    def patterns(self, **reading: Unpack[ReadKeywords]) -> Counts:
        """Count the rows of each pattern of indicators, most frequent first.

        Parameters
        ----------
        **reading
            ``columns``, ``exclude``, ``missing_values``, ``max_levels``, ``ignore`` and ``dim``,
            as in :meth:`test`.

        Returns
        -------
        Series, polars.DataFrame or xarray.DataArray
            The counts, labelled by each incomplete column's indicator: 1 is observed.

        Examples
        --------
        >>> import pandas as pd
        >>> import pdmcar
        >>> df = pd.DataFrame({"a": [1, 2, 3, None], "b": [5, 6, 7, None]})
        >>> df.mcar.patterns().to_dict()
        {(1, 1): 3, (0, 0): 1}
        """
        return self._as_counts(describing.pattern_table(self._source(Reading.of(reading))))

    def plot(
        self,
        kind: PlotKind = "matrix",
        ax: Axes | None = None,
        *,
        method: MethodName = "An2",
        given: Selection = None,
        cluster: Selection = None,
        time: Selection = None,
        **reading: Unpack[ReadKeywords],
    ) -> Axes:
        """Draw the missing values, or what a test finds in them.

        It needs matplotlib, which comes with the ``plot`` extra, and never calls ``show``.

        Parameters
        ----------
        kind : {"matrix", "patterns", "overlap", "covariances", "dependence"}, default "matrix"
            Where the values are missing; the most common patterns; the correlations of the
            indicators; each variable against each indicator; or the share missing across each
            strong cause. The last two run a test.
        ax : matplotlib.axes.Axes, optional
            Where to draw. By default it is a new figure.
        method, given, cluster, time
            As in :meth:`test`, for the two kinds that run one.
        **reading
            ``columns``, ``exclude``, ``missing_values``, ``max_levels``, ``ignore`` and ``dim``,
            as in :meth:`test`.

        Returns
        -------
        matplotlib.axes.Axes
            The axes that were drawn on.

        Examples
        --------
        >>> import pdmcar
        >>> ax = pdmcar.example_frame().mcar.plot("dependence")
        """
        name = choice("kind", kind, PLOT_KINDS)
        testing = Testing(method, given=given, cluster=cluster, time=time)
        if name not in ("covariances", "dependence") and testing != TEST:
            raise ValueError(
                f"The {name!r} plot runs no test. Only 'covariances' and 'dependence' take "
                f"method, given, cluster and time."
            )
        return describing.plot(name, self._to_test(testing, Reading.of(reading)), testing, ax)

    def add_absent_rows(self, time: Selection = None, cluster: Selection = None) -> Data:
        """Return a copy with a row of missing values for each time that has none.

        A test sees only the rows that are there. This is for pandas and Polars: xarray has
        ``resample`` and ``reindex``, and a Dask DataFrame must be computed first.

        Parameters
        ----------
        time : label or list of labels, optional
            The column that holds the time, or several from the coarsest to the finest. By
            default it is the index. A series gets its own regular steps, but for the calendar's
            own gaps, such as weekends.
        cluster : label or list of labels, optional
            Each cluster gets the table's times from its own first one on. Its new rows keep the
            columns that are constant within every cluster.

        Returns
        -------
        DataFrame
            The rows in order of time, with the new ones among them.

        Examples
        --------
        >>> import pandas as pd
        >>> import pdmcar
        >>> df = pd.DataFrame({"day": [1, 2, 4], "level": [0.5, 0.7, 0.6]})
        >>> df.mcar.add_absent_rows("day")["level"].tolist()
        [0.5, 0.7, nan, 0.6]
        """
        return self._with_absent_rows(time, cluster)

    def ampute(
        self,
        mechanism: Mechanism = "mcar",
        rate: float = 0.1,
        *,
        columns: Selection = None,
        controls: Selection = None,
        x: float = 9,
        rho: float | None = None,
        rng: Seed = None,
        dim: Selection = None,
    ) -> Data:
        """Return a copy in which more values are missing, by a known mechanism.

        Parameters
        ----------
        mechanism : {"mcar", "mar_1_to_x", "mar_rank", "mnar_censoring", "correlated"}
            Values go at random, which is the default; more often in a control's upper half; in
            proportion to a control's rank; where they are highest; or together with a control's
            own missing values.
        rate : float, default 0.1
            The share of each column's cells to remove.
        columns : label or list of labels, optional
            The columns that lose values. By default all but the controls do.
        controls : label or list of labels, optional
            The column that steers the missingness: one for each of `columns`, or one for all.
        x : float, default 9
            For ``"mar_1_to_x"``, how many times as often values go in the control's upper half.
        rho : float, optional
            For ``"correlated"``, how often a row copies the control's indicator.
        rng : int or numpy.random.Generator, optional
            The seed. By default it draws afresh.
        dim : label or list of labels, optional
            For xarray only: the dimensions whose points are the observations.

        Returns
        -------
        DataFrame, Dataset or DataArray
            The copy. NumPy's integers and booleans that lose values become nullable in pandas,
            and floats in xarray.

        Examples
        --------
        >>> import pandas as pd
        >>> import pdmcar
        >>> df = pd.DataFrame({"a": range(10), "b": range(10)})
        >>> df.mcar.ampute("mar_rank", 0.3, controls="a", rng=0).isna().sum().tolist()
        [0, 3]
        """
        options, reading = Amputing(mechanism, rate, x, rho), Reading(dim=dim)
        if columns is not None:
            columns = self._column_labels(selection("columns", columns), reading)
        return self._amputed(lambda raw: new_holes(raw, options, columns, controls, rng), reading)

    # What a library supplies, beside the `_rows` that `weights` and `bias` use too.

    @abstractmethod
    def _source(self, reading: Reading) -> Source:
        """The chosen columns, in the rows that are data."""

    def _to_test(self, testing: Testing, reading: Reading) -> Source:
        """The source, with the columns that `given`, `cluster` and `time` name set apart."""
        if not testing.roles:
            return self._source(reading)
        return self._rows(reading, f"{next(iter(testing.roles))}=").with_roles(testing)

    def _column_labels(self, labels: Any, reading: Reading) -> Any:
        """The labels of the source's columns that the user's labels stand for."""
        return labels

    @abstractmethod
    def _test_by(self, by: Any, testing: Testing, reading: Reading) -> Table: ...

    @abstractmethod
    def _indicators(self, reading: Reading) -> Data: ...

    @abstractmethod
    def _with_absent_rows(self, time: Selection, cluster: Selection) -> Data: ...

    @abstractmethod
    def _amputed(self, amputation: Amputation, reading: Reading) -> Data: ...

    @abstractmethod
    def _as_table(self, table: pd.DataFrame) -> Table: ...

    @abstractmethod
    def _as_matrix(self, matrix: pd.DataFrame, name: str) -> Matrix: ...

    @abstractmethod
    def _as_counts(self, patterns: PatternTable) -> Counts: ...
