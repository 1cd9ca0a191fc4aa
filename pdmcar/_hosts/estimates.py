"""`weights` and `bias`, for the accessors to inherit."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Hashable
from typing import Generic, TypeVar, Unpack

from pdmcar._arguments import Selection, choice
from pdmcar._estimates.model import MODELS
from pdmcar._flow.estimating import run_bias, run_weights
from pdmcar._hosts.rows import Rows
from pdmcar._read.options import Reading, ReadKeywords
from pdmcar._result.bias import BiasResult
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
        model: str | None = None,
        cluster: Selection = None,
        **reading: Unpack[ReadKeywords],
    ) -> BiasResult:
        """Ask whether one analysis is safe on the complete rows.

        It is run on those rows, and again under `weights` that make them stand for all rows.

        Parameters
        ----------
        outcome
            A column of numbers, or of two labels. Without predictors, its mean or share is
            estimated.
        predictors
            The columns of a regression: linear, or logistic if the outcome has two values.
        model
            ``"linear"`` or ``"logistic"``, to override that choice.
        cluster
            The column or columns that say which rows belong together, such as a person's id.
        columns, exclude
            The other columns that the weights may balance, and those that they may not.

        Raises
        ------
        NotTestableError
            If the analysis cannot be run on the complete rows.

        Examples
        --------
        >>> import pdmcar
        >>> result = pdmcar.example_frame().mcar.bias("income")
        >>> round(result.table.loc["mean", "shift"].item(), 1), result.reliable
        (-0.2, True)
        """
        model = None if model is None else choice("model", model, MODELS)
        rows = self._rows(Reading.of(reading), "bias")
        first = rows.named(outcome, "outcome")
        if len(first) != 1:
            found = listing(column.label for column in first) or "none"
            raise ValueError(f"outcome takes one column, not {found}.")
        analysed = first + rows.named(predictors, "predictors")
        labels = [column.label for column in analysed]
        if labels[0] in labels[1:]:
            raise ValueError(f"The outcome {labels[0]!r} cannot also be a predictor.")
        if twice := [label for label in dict.fromkeys(labels) if labels.count(label) > 1]:
            raise ValueError(f"Several columns are called {listing(twice)}. Rename them.")
        return run_bias(rows.source, analysed, model, rows.named(cluster, "cluster"))

    def weights(self, subset: Selection = None, **reading: Unpack[ReadKeywords]) -> Vector:
        """A weight for each row, under which the complete rows stand for the whole table.

        It is 0 for the rows that ``dropna(subset=subset)`` drops, and the others sum to the
        number of rows. They balance the other columns, and are right if the missingness depends
        on nothing else. An `MCARWarning` says when they cannot be trusted.

        >>> import numpy as np
        >>> import pdmcar
        >>> df = pdmcar.example_frame()
        >>> weights = df.mcar.weights("income")
        >>> round(df["age"].mean()), round(np.average(df["age"], weights=weights))
        (48, 48)
        """
        rows = self._rows(Reading.of(reading), "weights")
        named = None if subset is None else rows.named(subset, "subset")
        weights: Vector = rows.per_row(run_weights(rows.source, named), "weight")
        return weights
