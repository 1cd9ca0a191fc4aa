"""`weights` and `bias`, for the accessors to inherit."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Hashable
from typing import TYPE_CHECKING, Any, Unpack

import numpy as np
import pandas as pd
import xarray as xr

from pdmcar._arguments import Selection, choice, selection
from pdmcar._column import RawColumn
from pdmcar._estimates.model import MODELS
from pdmcar._flow.estimating import run_bias, run_weights
from pdmcar._hosts.xarray_layout import Arrangement
from pdmcar._hosts.xarray_strays import without_strays
from pdmcar._reading.options import Reading, ReadKeywords
from pdmcar._reading.tidy import tidied
from pdmcar._result.bias import BiasResult
from pdmcar._table.source import Source
from pdmcar._types import Floats
from pdmcar._wording import listing

if TYPE_CHECKING:
    import polars as pl

_PLACE = "pdmcar_place"


class Estimates(ABC):
    """Both need all rows at once. A host that cannot give them says so in `Source.in_memory`."""

    _data: Any

    @abstractmethod
    def _source(self, reading: Reading) -> Source: ...

    @abstractmethod
    def _named(self, labels: Any, argument: str, reading: Reading) -> list[RawColumn]: ...

    def _with_rows(self) -> Estimates:
        """The accessor that finds columns by name, if that is not this one."""
        return self

    def _of_data(self, reading: Reading) -> Estimates:
        """The same, but its source has no titles or footnotes among its rows."""
        return self._with_rows()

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
        options = Reading.of(reading)
        host = self._of_data(options)
        source = host._source(options).in_memory("bias")
        first = host._columns(outcome, "outcome", options)
        if len(first) != 1:
            found = listing(column.label for column in first) or "none"
            raise ValueError(f"outcome takes one column, not {found}.")
        analysed = first + host._columns(predictors, "predictors", options)
        labels = [column.label for column in analysed]
        if labels[0] in labels[1:]:
            raise ValueError(f"The outcome {labels[0]!r} cannot also be a predictor.")
        if twice := [label for label in dict.fromkeys(labels) if labels.count(label) > 1]:
            raise ValueError(f"Several columns are called {listing(twice)}. Rename them.")
        return run_bias(source, analysed, model, host._columns(cluster, "cluster", options))

    def _weights(self, subset: Selection, reading: Reading) -> Floats:
        source = self._source(reading).in_memory("weights")
        named = None if subset is None else self._columns(subset, "subset", reading)
        return run_weights(source, named)

    def _columns(self, labels: Selection, argument: str, reading: Reading) -> list[RawColumn]:
        labels = selection(argument, labels)
        return [] if labels in (None, [], ()) else self._named(labels, argument, reading)


class FrameEstimates(Estimates):
    def weights(
        self, subset: Selection = None, **reading: Unpack[ReadKeywords]
    ) -> pd.Series[float]:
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
        options = Reading.of(reading)
        found = self._weights(subset, options)
        # Titles and footnotes are no rows of the table, and so have no weight.
        kept, weights = tidied(self._data, options.mentioned).kept, np.zeros(len(self._data))
        weights[slice(None) if kept is None else kept] = found
        return pd.Series(weights, self._data.index.copy(), name="weight")


class PolarsEstimates(Estimates):
    def weights(self, subset: Selection = None, **reading: Unpack[ReadKeywords]) -> pl.Series:
        """A weight for each row, as in pandas. It collects a LazyFrame."""
        import polars as pl

        host = self._with_rows()
        assert isinstance(host, FrameEstimates)
        return pl.Series("weight", host.weights(subset, **reading).to_numpy())


class XarrayEstimates(Estimates):
    @abstractmethod
    def _arrange(self, reading: Reading, to_test: bool = False) -> Arrangement: ...

    @abstractmethod
    def _tidied(self, reading: Reading) -> XarrayEstimates: ...

    def _of_data(self, reading: Reading) -> XarrayEstimates:
        return self._tidied(reading)

    def weights(self, subset: Selection = None, **reading: Unpack[ReadKeywords]) -> xr.DataArray:
        """A weight for each observation, as in pandas, for ``.weighted()`` to take."""
        options = Reading.of(reading)
        host = self._tidied(options)
        found = host._shaped_weights(subset, options)
        if host._data.sizes == self._data.sizes:
            return found
        # Titles and footnotes have no weight. A coordinate shows which rows are left without them.
        ((dim, n),) = self._data.sizes.items()
        numbered = self._data.assign_coords({_PLACE: (dim, np.arange(n))})
        weights = np.zeros(n)
        weights[without_strays(numbered, options)[0][_PLACE].to_numpy()] = found.to_numpy()
        return xr.DataArray(weights, self._data.coords, (dim,), name="weight")

    def _shaped_weights(self, subset: Selection, options: Reading) -> xr.DataArray:
        layout = self._arrange(options)
        values = self._weights(subset, options).reshape(layout.shape)
        coords = layout.dataset.coords.items()
        along = {name: coord for name, coord in coords if set(coord.dims) <= set(layout.dims)}
        weights = xr.DataArray(values, dims=layout.dims, name="weight").assign_coords(along)
        model = (
            self._data
            if isinstance(self._data, xr.DataArray)
            else layout.dataset[layout.fields[0].name]
        )
        return weights.transpose(*(dim for dim in model.dims if dim in layout.dims))

    def _columns(self, labels: Selection, argument: str, reading: Reading) -> list[RawColumn]:
        """A variable with further dimensions stands for all its columns."""
        labels = selection(argument, labels)
        if labels is None:
            return []
        spread = {field.name: field.labels for field in self._arrange(reading).fields}
        given = labels if isinstance(labels, list | tuple) else [labels]
        named = [label for name in given for label in spread.get(name, [name])]
        return super()._columns(named, argument, reading)
