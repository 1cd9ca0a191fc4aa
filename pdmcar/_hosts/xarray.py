"""``.mcar`` on xarray Datasets and DataArrays."""

from __future__ import annotations

from collections.abc import Hashable, Sequence
from dataclasses import replace
from functools import partial
from typing import Any, NoReturn, TypeVar

import numpy as np
import pandas as pd
import xarray as xr

from pdmcar._arguments import Selection, as_list
from pdmcar._calls.describing import incomplete_columns, indicator_matrix
from pdmcar._calls.grouping import run_by_partition
from pdmcar._column import RawColumn
from pdmcar._hosts.accessor import Accessor, Amputation
from pdmcar._hosts.lazy import edges_of, strays_of
from pdmcar._hosts.pandas import groups, run_groups, sorted_keys, with_missing_keys
from pdmcar._hosts.rows import Rows, with_zeros
from pdmcar._hosts.xarray_layout import Arrangement, Field, values_of
from pdmcar._notes import Note
from pdmcar._options import Testing
from pdmcar._read.options import Reading
from pdmcar._read.strays import Edges, Strays, tidied
from pdmcar._result.patterns import PatternTable
from pdmcar._table.part import Part, Plans
from pdmcar._table.raw import RawTable, positions
from pdmcar._table.source import Source
from pdmcar._table.timeline import Timeline
from pdmcar._types import Array, Bools, Floats, Ints

Data = TypeVar("Data", xr.Dataset, xr.DataArray)


class XarrayAccessor(Accessor[Data, xr.Dataset, xr.DataArray, xr.DataArray, xr.DataArray]):
    """Its results are xarray objects."""

    def _arrange(self, reading: Reading, testing: Testing | None = None) -> Arrangement:
        """The data as a table, without the rows that are not data. `testing` is for a test."""
        if isinstance(self._data, xr.DataArray):
            return Arrangement.of_array(self._data, reading, to_test=testing is not None)
        notes: list[Note]
        dataset, kept, notes = _without_strays(self._data, reading)
        if testing:
            # A named variable, such as a station's altitude, need not have all the dimensions.
            named = [label for labels in testing.roles.values() for label in as_list(labels)]
            dataset = dataset.set_coords([name for name in dataset.data_vars if name in named])
        layout: Arrangement = Arrangement.of_dataset(dataset, reading, to_test=testing is not None)
        return replace(layout, notes=[*notes, *layout.notes], kept=kept)

    def _source(self, reading: Reading) -> Source:
        return self._arrange(reading).source()

    def _rows(self, reading: Reading, purpose: str) -> Rows:
        return self._rows_of(self._arrange(reading), purpose)

    def _to_test(self, testing: Testing, reading: Reading) -> Source:
        layout = self._arrange(reading, testing)
        if not testing.roles:
            return layout.source()
        return self._rows_of(layout, f"{next(iter(testing.roles))}=").with_roles(testing)

    def _rows_of(self, layout: Arrangement, purpose: str) -> Rows:
        """A variable with further dimensions stands for all its columns."""
        source = layout.source().in_memory(purpose)
        columns = source.header.columns
        tested: dict[Hashable, Sequence[RawColumn]] = {
            field.name: columns[span] for field, span in layout.spans()
        }
        tested |= {column.label: [column] for column in columns}
        labels = list(dict.fromkeys([*tested, *layout.dataset.variables, *layout.dataset.dims]))

        def columns_at(j: int) -> list[RawColumn]:
            return list(tested.get(labels[j]) or [layout.broadcast(labels[j])])

        return Rows(source, labels, columns_at, partial(self._per_point, layout))

    def _per_point(self, layout: Arrangement, values: Floats, name: str) -> xr.DataArray:
        """An array over the observations' dimensions, in the order that the data have them."""
        if layout.kept is not None:
            ((dim, n),) = self._data.sizes.items()
            return xr.DataArray(with_zeros(values, layout.kept, n), self._data.coords, [dim], name)
        dims, coords = layout.dims, layout.dataset.coords
        along = {key: coord for key, coord in coords.items() if set(coord.dims) <= set(dims)}
        array = xr.DataArray(values.reshape(layout.shape), dims=dims, name=name)
        order = layout.dataset[layout.fields[0].name].dims
        return array.assign_coords(along).transpose(*(dim for dim in order if dim in dims))

    def _column_labels(self, labels: Any, reading: Reading) -> list[Hashable]:
        spread = {field.name: field.labels for field in self._arrange(reading).fields}
        names = labels if isinstance(labels, list | tuple) else [labels]
        return [label for name in names for label in spread.get(name, [name])]

    def _test_by(self, by: Any, testing: Testing, reading: Reading) -> xr.Dataset:
        layout = self._arrange(reading, testing)
        dataset = layout.dataset
        keys = [_key(dataset, key) for key in (by if isinstance(by, list) else [by])]
        names = [key.name for key in keys]
        # A key that is derived from a variable bears its name, but leaves it to be tested.
        own = [key.name for key in keys if key.name in dataset and key.equals(dataset[key.name])]
        table = None
        if layout.chunked:
            source = layout.with_keys(keys, own).source()
            table = run_by_partition(source, names, testing, sorted_keys)
        if table is None:
            frame = pd.DataFrame({key.name: layout.by_point(key) for key in keys})
            group, index = groups(with_missing_keys(frame, own, reading), names)
            table = run_groups(self._to_test(testing, reading), group, index, own, testing)
        return table.astype({"note": object}).to_xarray()

    def _indicators(self, reading: Reading) -> Data:
        layout: Arrangement = self._arrange(reading)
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
                matrix = indicator_matrix(source.gathered().table, columns)
                observed[field.name] = layout.shaped(field, matrix)
        coords = layout.dataset.drop_vars([*layout.dataset.data_vars, *observed], errors="ignore")
        return self._like_input(xr.Dataset(observed, coords.coords))

    def _with_absent_rows(self, time: Selection, cluster: Selection) -> NoReturn:
        raise ValueError(
            "add_absent_rows is for tables. In xarray, a cluster's absent times are already "
            "missing values, and ds.resample(time='1D').asfreq(), with the series' own step, adds "
            "the others."
        )

    def _amputed(self, amputation: Amputation, reading: Reading) -> Data:
        if isinstance(self._data, xr.DataArray):
            layout = Arrangement.of_array(self._data, reading)
        else:
            layout = Arrangement.of_dataset(self._data, reading)
        raw = layout.source().in_memory("ampute").header
        masks, untouched = amputation(raw), np.zeros(raw.n_rows, dtype=bool)
        result = layout.dataset.copy(deep=True)
        for field, span in layout.spans():
            mask = np.array([masks.get(j, untouched) for j in range(span.start, span.stop)]).T
            if mask.any():
                result[field.name] = result[field.name].where(~layout.shaped(field, mask))
        return self._like_input(result)

    def _like_input(self, dataset: xr.Dataset) -> Data:
        if isinstance(self._data, xr.Dataset):
            return dataset
        (array,) = dataset.data_vars.values()
        array.name = self._data.name
        return array

    def _as_table(self, table: pd.DataFrame) -> xr.Dataset:
        columns = {name: ("variable", table[name].to_numpy()) for name in table}
        return xr.Dataset(columns, {"variable": table.index.to_numpy(dtype=object)})

    def _as_matrix(self, matrix: pd.DataFrame, name: str) -> xr.DataArray:
        coords = {"variable": matrix.index.to_numpy(), "indicator": matrix.columns.to_numpy()}
        return xr.DataArray(matrix.to_numpy(), coords, tuple(coords), name=name)

    def _as_counts(self, patterns: PatternTable) -> xr.DataArray:
        observed = zip(patterns.labels, (~patterns.holes).astype(np.int8).T, strict=True)
        coords = {label: ("pattern", values) for label, values in observed}
        return xr.DataArray(patterns.counts, coords, "pattern", name="count")


class DatasetAccessor(XarrayAccessor[xr.Dataset]):
    """The ``.mcar`` of an xarray Dataset, which importing pdmcar registers.

    The observations are the points of the dimensions that most variables have, or of those that
    ``dim`` names. A variable with a further dimension is a column for each of its labels.

    Parameters
    ----------
    data : xarray.Dataset
        The variables, decoded or not. Chunked ones are summed chunk by chunk.

    Examples
    --------
    >>> import numpy as np
    >>> import xarray as xr
    >>> import pdmcar
    >>> temp, rain = np.random.default_rng(0).standard_normal((2, 200, 3))
    >>> dims = "time", "station"
    >>> ds = xr.Dataset({"temp": (dims, temp), "rain": (dims, np.where(temp > 1, np.nan, rain))})
    >>> result = pdmcar.DatasetAccessor(ds).test()
    >>> result.n_obs, result.pvalue < 0.05
    (600, True)
    """

    __module__ = "pdmcar"


class DataArrayAccessor(XarrayAccessor[xr.DataArray]):
    """The ``.mcar`` of an xarray DataArray, which importing pdmcar registers.

    Its columns are the labels of the dimension that ``dim`` leaves. By default that is
    ``"variable"``, or else the last one that is not time.

    Parameters
    ----------
    data : xarray.DataArray
        The values, decoded or not. Chunked ones are summed chunk by chunk.

    Examples
    --------
    >>> import xarray as xr
    >>> import pdmcar
    >>> da = xr.DataArray(pdmcar.example_frame()[["age", "income"]], dims=["person", "item"])
    >>> pdmcar.DataArrayAccessor(da).test().per_column.index.tolist()
    ['income']
    """

    __module__ = "pdmcar"


def _without_strays(
    dataset: xr.Dataset, reading: Reading
) -> tuple[xr.Dataset, Ints | None, list[Note]]:
    """A Dataset that was made of a file's frame may still hold its titles and footnotes.

    Returns the Dataset without them, the rows that it keeps unless it keeps all, and the notes.
    """
    variables = {name: dataset.variables[name] for name in dataset.data_vars}
    is_table = len(dataset.dims) == 1 and all(v.ndim == 1 for v in variables.values())
    if not is_table or not any(v.dtype.kind in "OUT" for v in variables.values()):
        return dataset, None, []
    (dim,), names = dataset.dims, list(variables)
    if any(v.chunks for v in variables.values()):
        fields = [Field(name, (dim,), [name], [[]]) for name in names]
        source = Arrangement(dataset, (dim,), fields, reading).source()
        edges = source.fold(edges_of, Edges.merge)
        strays = strays_of(source, edges, range(len(names)), len(names), reading)
        if strays is None:
            return dataset, None, []
        kept = np.flatnonzero(~source.fold(partial(_strays_in, strays), np.append))
        rows = dataset.isel({dim: kept})
        named = zip(strays.labels, strays.places, strict=True)
        return xr.Dataset({label: rows[names[j]] for label, j in named}), kept, list(strays.notes)
    frame = pd.DataFrame({name: values_of(v) for name, v in variables.items()}, copy=False)
    tidy = tidied(frame, reading.mentioned)
    if tidy.kept is not None:
        clean = tidy.frame.rename_axis([dim]).to_xarray().drop_vars([dim])
        dataset = clean.assign_coords(dataset.isel({dim: tidy.kept}).coords)
    return dataset, tidy.kept, list(tidy.notes)


def _strays_in(strays: Strays, part: Part) -> Bools:
    return strays.found_in(part.raw.to_frame())


def _key(dataset: xr.Dataset, key: Any) -> xr.DataArray:
    if isinstance(key, xr.DataArray):
        xr.align(dataset, key, join="exact", copy=False)
        return key if key.name is not None else key.rename("group")
    names = [*dataset.variables, *dataset.dims]
    if key not in names:
        positions(names, [key.partition(".")[0] if isinstance(key, str) else key], "by")
    found: xr.DataArray = dataset[key]
    return found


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
