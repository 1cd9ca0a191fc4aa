"""`.mcar` on xarray Datasets and DataArrays."""

from __future__ import annotations

from abc import abstractmethod
from collections.abc import Hashable
from functools import partial
from typing import Any, TypeVar, Unpack

import numpy as np
import pandas as pd
import xarray as xr

from pdmcar._amputation.ampute import AMPUTE, Amputing, new_holes
from pdmcar._arguments import Seed, Selection, as_list
from pdmcar._column import RawColumn
from pdmcar._errors import warn
from pdmcar._flow.grouping import run_by_group, run_by_partition
from pdmcar._flow.patterns import incomplete_columns, indicator_matrix, pattern_table
from pdmcar._hosts import absent
from pdmcar._hosts.accessor import Accessor
from pdmcar._hosts.estimates import XarrayEstimates
from pdmcar._hosts.keys import groups, sorted_keys, with_missing_keys
from pdmcar._hosts.xarray_layout import Arrangement, Field
from pdmcar._hosts.xarray_strays import without_strays
from pdmcar._options import TEST, Testing, Transform
from pdmcar._reading.options import Reading, ReadKeywords
from pdmcar._table.part import Part, Plans
from pdmcar._table.raw import RawTable, positions
from pdmcar._table.source import Source
from pdmcar._table.timeline import Timeline
from pdmcar._types import Array

Data = TypeVar("Data", xr.Dataset, xr.DataArray)


class XarrayAccessor(Accessor[Data, xr.Dataset], XarrayEstimates):
    """The methods whose results are xarray objects. They match those of ``df.mcar``."""

    @abstractmethod
    def _arrange(self, reading: Reading, to_test: bool = False) -> Arrangement: ...

    @abstractmethod
    def _like_input(self, dataset: xr.Dataset) -> Data: ...

    def _tidied(self, reading: Reading) -> XarrayAccessor[Data]:
        """The accessor of the data without the rows that are not data."""
        return self

    def _source(self, reading: Reading) -> Source:
        return self._arrange(reading).source()

    def _to_test(self, reading: Reading) -> Source:
        return self._arrange(reading, to_test=True).source()

    def _named(self, labels: Any, argument: str, reading: Reading) -> list[RawColumn]:
        layout: Arrangement = self._arrange(reading)
        columns: dict[Hashable, RawColumn] = {
            column.label: column for column in layout.source().header.columns
        }
        names = list(dict.fromkeys([*columns, *layout.dataset.variables, *layout.dataset.dims]))
        named = [names[j] for j in positions(names, labels, argument)]
        return [columns.get(name) or layout.broadcast(name, reading) for name in named]

    def indicators(self, **reading: Unpack[ReadKeywords]) -> Data:
        """The incomplete variables in their own shapes, as int8: 1 where observed."""
        layout: Arrangement = self._arrange(Reading.of(reading))
        source = layout.source()
        incomplete = incomplete_columns(source)
        observed: dict[Hashable, xr.Variable] = {}
        for field, span in layout.spans():
            columns = np.arange(span.start, span.stop)
            if isinstance(self._data, xr.Dataset) and not np.isin(columns, incomplete).any():
                continue
            if layout.chunked:
                plans = {j - span.start: source.plans[j] for j in columns if j in source.plans}
                observed[field.name] = _lazily_observed(layout, field, plans)
            else:
                matrix = indicator_matrix(source.in_memory("").table, columns)
                observed[field.name] = layout.shaped(field, matrix)
        coords = layout.dataset.drop_vars([*layout.dataset.data_vars, *observed], errors="ignore")
        return self._like_input(xr.Dataset(observed, coords.coords))

    def covariances(
        self,
        kind: str = "covariance",
        *,
        transform: Transform = TEST.transform,
        given: Selection = TEST.given,
        **reading: Unpack[ReadKeywords],
    ) -> xr.DataArray:
        """Covariances, correlations or z over the dimensions "variable" and "indicator"."""
        frame = self._covariances(kind, Testing(transform=transform, given=given), reading)
        coords = {"variable": frame.index.to_numpy(), "indicator": frame.columns.to_numpy()}
        return xr.DataArray(frame.to_numpy(), coords, tuple(coords), name=kind.lower())

    def impact(self, subset: Selection = None, **reading: Unpack[ReadKeywords]) -> xr.Dataset:
        """What dropping the observations that lack ``subset`` does to each "variable"'s mean."""
        host = self._tidied(Reading.of(reading))
        if subset is not None:
            subset = _expanded(host._arrange(Reading.of(reading)), Reading(columns=subset).columns)
        frame = host._impact(subset, reading)
        columns = {name: ("variable", frame[name].to_numpy()) for name in frame}
        return xr.Dataset(columns, {"variable": frame.index.to_numpy(dtype=object)})

    def patterns(self, **reading: Unpack[ReadKeywords]) -> xr.DataArray:
        """Observations per "pattern", most frequent first, with a coordinate for each indicator."""
        options = Reading.of(reading)
        table = pattern_table(self._tidied(options)._source(options))
        observed = zip(table.labels, (~table.holes).astype(np.int8).T, strict=True)
        coords = {label: ("pattern", values) for label, values in observed}
        return xr.DataArray(table.counts, coords, "pattern", name="count")

    def _test_by(self, by: Any, testing: Testing, reading: Reading) -> xr.Dataset:
        layout = self._arrange(reading, to_test=True)
        keys = [_key(layout.dataset, key) for key in (by if isinstance(by, list) else [by])]
        names = [key.name for key in keys]
        # A key that is derived from a variable bears its name, but leaves it to be tested.
        own = [
            k.name for k in keys if k.name in layout.dataset and k.equals(layout.dataset[k.name])
        ]
        table = None
        if layout.chunked:
            source = layout.with_keys(keys, own).source()
            table = run_by_partition(source, names, testing, sorted_keys)
        if table is None:
            frame = pd.DataFrame({key.name: layout.by_point(key) for key in keys})
            group, index = groups(with_missing_keys(frame, own, reading), names)
            memory = self._cast(testing, reading).gathered()
            rest = memory.with_rows(memory.header.without(own))
            table = run_by_group(rest, group, index, testing)
        return table.astype({"note": object}).to_xarray()

    def add_absent_rows(self, *args: Any, **kwargs: Any) -> None:
        """Not on xarray, which has ``resample`` and ``reindex`` for that."""
        raise ValueError(absent.NOT_ON_XARRAY)

    def ampute(
        self,
        mechanism: str = AMPUTE.mechanism,
        rate: float = AMPUTE.rate,
        *,
        columns: Selection = None,
        controls: Selection = None,
        x: float = AMPUTE.x,
        rho: float | None = AMPUTE.rho,
        rng: Seed = None,
        dim: Selection = None,
    ) -> Data:
        """A copy with values of ``columns`` made missing. Such integers become floats."""
        options = Amputing(mechanism, rate, x, rho)
        layout = self._arrange(Reading(dim=dim))
        raw = layout.source().in_memory("ampute").header
        if columns is not None:
            columns = _expanded(layout, Reading(columns=columns).columns)
        holes = new_holes(raw, options, columns, controls, rng)
        result = layout.dataset.copy(deep=True)
        for field, span in layout.spans():
            none = np.zeros(raw.n_rows, dtype=bool)
            mask = np.array([holes.get(j, none) for j in range(span.start, span.stop)]).T
            if mask.any():
                result[field.name] = result[field.name].where(~layout.shaped(field, mask))
        return self._like_input(result)


class DatasetAccessor(XarrayAccessor[xr.Dataset]):
    """``ds.mcar``. Type checkers understand ``DatasetAccessor(ds)``."""

    __module__ = "pdmcar"

    def _arrange(self, reading: Reading, to_test: bool = False) -> Arrangement:
        return Arrangement.of_dataset(self._data, reading, to_test)

    def _like_input(self, dataset: xr.Dataset) -> xr.Dataset:
        return dataset

    def _cast(self, testing: Testing, reading: Reading) -> Source:
        """A named variable, such as a station's altitude, need not have all the dimensions."""
        data, notes = without_strays(self._data, reading)
        named = [label for labels in testing.roles.values() for label in as_list(labels)]
        data = data.set_coords([name for name in data.data_vars if name in named])
        source = XarrayAccessor._cast(DatasetAccessor(data), testing, reading)
        source.add_notes(notes)
        return source

    def _test_by(self, by: Any, testing: Testing, reading: Reading) -> xr.Dataset:
        return XarrayAccessor._test_by(self._tidied(reading), by, testing, reading)

    def _tidied(self, reading: Reading) -> DatasetAccessor:
        data, notes = without_strays(self._data, reading)
        warn(note.text for note in notes if note.warn)
        return DatasetAccessor(data)


class DataArrayAccessor(XarrayAccessor[xr.DataArray]):
    """``da.mcar``, whose columns are the labels of the dimension that ``dim`` leaves."""

    __module__ = "pdmcar"

    def _arrange(self, reading: Reading, to_test: bool = False) -> Arrangement:
        return Arrangement.of_array(self._data, reading, to_test)

    def _like_input(self, dataset: xr.Dataset) -> xr.DataArray:
        (array,) = dataset.data_vars.values()
        array.name = self._data.name
        return array


def _key(dataset: xr.Dataset, key: Any) -> xr.DataArray:
    if isinstance(key, xr.DataArray):
        xr.align(dataset, key, join="exact", copy=False)
        return key if key.name is not None else key.rename("group")
    names = [*dataset.variables, *dataset.dims]
    if key not in names:
        positions(names, [key.partition(".")[0] if isinstance(key, str) else key], "by")
    found: xr.DataArray = dataset[key]
    return found


def _expanded(layout: Arrangement, columns: Any) -> list[Hashable]:
    """The labels of the columns that these names stand for."""
    labels = {field.name: field.labels for field in layout.fields}
    names = columns if isinstance(columns, list | tuple) else [columns]
    return [label for name in names for label in labels.get(name, [name])]


def _lazily_observed(layout: Arrangement, field: Field, plans: Plans) -> xr.Variable:
    variable = layout.dataset.variables[field.name]
    whole = dict.fromkeys(field.dims[len(layout.dims) :], -1)
    blocks = variable.to_base_variable().transpose(*field.dims).chunk(whole).data
    observed = blocks.map_blocks(partial(_observed, field, plans), meta=np.empty(0, np.int8))
    return xr.Variable(field.dims, observed).transpose(*variable.dims)


def _observed(field: Field, plans: Plans, block: Array) -> Array:
    n = block.size // len(field.labels)
    table = Part(RawTable(field.columns(block, n), Timeline(n, timed=False))).encode(plans)
    return indicator_matrix(table, np.arange(len(field.labels))).reshape(block.shape)


xr.register_dataset_accessor("mcar")(DatasetAccessor)
xr.register_dataarray_accessor("mcar")(DataArrayAccessor)
