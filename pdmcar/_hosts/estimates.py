"""`weights` and `bias`, for the accessors to inherit."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Hashable
from typing import Generic, Literal, TypeVar, Unpack

from pdmcar._arguments import Selection, choice
from pdmcar._column import RawColumn
from pdmcar._hosts.rows import Rows
from pdmcar._read.options import Reading, ReadKeywords
from pdmcar._result.bias import BiasResult
from pdmcar._weights.estimate import run_bias, run_weights
from pdmcar._weights.formula import Formula
from pdmcar._weights.model import MODELS
from pdmcar._weights.study import Roles
from pdmcar._wording import listing

Vector = TypeVar("Vector")  # a library's own type for a number in each row


class Estimates(ABC, Generic[Vector]):
    """Both need all rows at once."""

    @abstractmethod
    def _rows(self, reading: Reading, purpose: str) -> Rows:
        """All the rows in memory, or else an error that names the `purpose`."""

    def bias(
        self,
        outcome: Hashable,
        predictors: Selection = (),
        *,
        model: Literal["linear", "logistic"] | None = None,
        cluster: Selection = None,
        time: Selection = None,
        sample_weight: Hashable = None,
        **reading: Unpack[ReadKeywords],
    ) -> BiasResult:
        """Ask whether one analysis is safe on the complete rows.

        It is run on those rows, and again under `weights` that make them stand for all rows. It
        needs all rows in memory: a LazyFrame is collected, and Dask refuses.

        Parameters
        ----------
        outcome : label or str
            A column of numbers, or of two labels. Without predictors, its mean or share is
            estimated. A string with a tilde that is no column's label is a formula, such as
            ``"np.log(wages) ~ education * sex"``, which formulaic reads. A formula is run as code
            among the caller's names, as in statsmodels, so never take one from a stranger.
        predictors : label or list of labels, optional
            The columns of a regression. A label's first level, or a Categorical's first category,
            is its reference.
        model : {"linear", "logistic"}, optional
            By default a regression is logistic if the outcome has two values, and else linear.
        cluster : label or list of labels, optional
            The columns that say which rows belong together, such as a person or a site. Standard
            errors allow for them, and large clusters that lack different shares are balanced.
        time : label or list of labels, optional
            With `cluster`, the rows are people's visits, which these columns put in order. Each
            visit is weighted by what was known of that person before it.
        sample_weight : label, optional
            The column of a survey's or another design's weights. Both estimates use them.
        **reading
            ``columns``, ``exclude``, ``missing_values``, ``max_levels``, ``ignore`` and ``dim``, as
            in `test`. The first two choose the other columns that the weights may balance. Exclude
            any that the missingness itself causes.

        Returns
        -------
        BiasResult
            Both estimates of each term, the test of their difference, and the balance.

        Raises
        ------
        NotTestableError
            If the analysis cannot be run on the complete rows, or is past a limit of size.
        ValueError
            If `time` comes without `cluster`, or a sample weight is negative or missing.

        Examples
        --------
        >>> import pdmcar
        >>> df = pdmcar.example_frame()
        >>> result = df.mcar.bias("income")
        >>> round(result.table.loc["mean", "shift"].item(), 1), result.reliable
        (-0.2, True)
        >>> df.mcar.bias("np.log(income) ~ age + I(age ** 2)").table.index.tolist()
        ['intercept', 'age', 'I(age ** 2)']
        """
        if model is not None:
            model = "linear" if choice("model", model, MODELS) == "linear" else "logistic"
        rows = self._rows(Reading.of(reading), "bias")
        others, formula = rows.named(predictors, "predictors"), None
        if isinstance(outcome, str) and "~" in outcome and outcome not in rows.labels:
            if others:
                raise ValueError("A formula names its own predictors, so pass no others.")
            formula = Formula.of(outcome, rows.labels)
            analysed = [_one(rows, label, "the formula") for label in formula.columns]
        else:
            analysed = [_one(rows, outcome, "outcome"), *others]
        labels = [column.label for column in analysed]
        if labels[0] in labels[1:]:
            raise ValueError(f"The outcome {labels[0]!r} cannot also be a predictor.")
        if twice := [label for label in dict.fromkeys(labels) if labels.count(label) > 1]:
            raise ValueError(f"Several columns are called {listing(twice)}. Rename them.")
        roles = _roles(rows, cluster, time, sample_weight)
        return run_bias(rows.source, analysed, roles, model, formula)

    def weights(
        self,
        subset: Selection = None,
        *,
        cluster: Selection = None,
        time: Selection = None,
        sample_weight: Hashable = None,
        **reading: Unpack[ReadKeywords],
    ) -> Vector:
        """Give each row a weight, under which the complete rows stand for the whole table.

        The weights balance the other columns, and are right if the missingness depends on nothing
        else. They need all rows in memory: a LazyFrame is collected, and Dask refuses.

        Parameters
        ----------
        subset : label or list of labels, optional
            The columns of your analysis, whose products are balanced too. A complete row has all
            of them. By default it has every column.
        cluster : label or list of labels, optional
            The columns that say which rows belong together, such as a person or a site. Large
            clusters that lack different shares are balanced.
        time : label or list of labels, optional
            With `cluster`, the rows are people's visits, which these columns put in order. Each
            visit is weighted by what was known of that person before it, and the weights for
            dropout multiply along the visits. A missed visit needs a row: see `add_absent_rows`.
        sample_weight : label, optional
            The column of a survey's or another design's weights, by which these are multiplied.
        **reading
            ``columns``, ``exclude``, ``missing_values``, ``max_levels``, ``ignore`` and ``dim``, as
            in `test`. Exclude any column that the missingness itself causes.

        Returns
        -------
        pandas.Series, polars.Series or xarray.DataArray
            0 for the rows that ``dropna(subset=subset)`` drops. The weights sum to the number of
            rows that have any value, or to the total of `sample_weight`.

        Raises
        ------
        NotTestableError
            If no row is complete, or the table is past a limit of size.
        ValueError
            If `time` comes without `cluster`, or a sample weight is negative or missing.

        Warns
        -----
        MCARWarning
            If the weights cannot be trusted, with the cause.

        Examples
        --------
        >>> import numpy as np
        >>> import pdmcar
        >>> df = pdmcar.example_frame()
        >>> weights = df.mcar.weights("income")
        >>> round(df["age"].mean()), round(np.average(df["age"], weights=weights))
        (48, 48)
        """
        rows = self._rows(Reading.of(reading), "weights")
        named = None if subset is None else rows.named(subset, "subset")
        found = run_weights(rows.source, named, _roles(rows, cluster, time, sample_weight))
        weights: Vector = rows.per_row(found, "weight")
        return weights


def _one(rows: Rows, label: Hashable, argument: str) -> RawColumn:
    named = rows.named(label, argument)
    if len(named) != 1:
        found = listing(column.label for column in named) or "none"
        raise ValueError(f"{argument} takes one column, not {found}.")
    return named[0]


def _roles(rows: Rows, cluster: Selection, time: Selection, sample_weight: Hashable) -> Roles:
    if getattr(sample_weight, "ndim", 0):
        raise TypeError(
            "sample_weight takes the label of a column, not its values. Add them as a column first."
        )
    weights = [] if sample_weight is None else [_one(rows, sample_weight, "sample_weight")]
    return Roles(rows.named(cluster, "cluster"), rows.named(time, "time"), weights)
