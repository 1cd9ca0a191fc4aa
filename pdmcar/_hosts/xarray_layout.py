"""How an xarray object's variables become the columns of a table."""

from __future__ import annotations

import itertools
import math
from collections.abc import Hashable, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
import xarray as xr

from pdmcar._encoding.native import declared_numbers
from pdmcar._encoding.raw import Note, RawColumn, RawTable, chosen, declared_values
from pdmcar._encoding.reading import Reading
from pdmcar._encoding.source import MemorySource, Source
from pdmcar._encoding.timeline import Timeline
from pdmcar._hosts.xarray_dims import array_dims, is_time, named_dims, shared_dims
from pdmcar._types import Array
from pdmcar._wording import listing


class Field(NamedTuple):
    """One variable as columns: one, or one for each label of its further dimensions."""

    name: Hashable
    dims: tuple[Hashable, ...]  # those of the observations first
    labels: Sequence[Hashable]
    declared: Sequence[Sequence[Any]]  # by column
    packing: tuple[float, float] | None  # an undecoded scale_factor and add_offset

    def columns(self, values: Any, n_rows: int) -> list[RawColumn]:
        if isinstance(values, pd.api.extensions.ExtensionArray):
            return [RawColumn(self.labels[0], values, self.declared[0])]
        flat = np.asarray(values).reshape(n_rows, len(self.labels))
        if flat.dtype.kind in "SUT":
            flat = flat.astype(object)
        return [
            RawColumn(label, self._unpacked(array, declared), declared)
            for label, array, declared in zip(self.labels, flat.T, self.declared, strict=True)
        ]

    def _unpacked(self, array: Array, declared: Sequence[Any]) -> Array:
        if self.packing is None:
            return array
        unpacked = array.astype(float) * self.packing[0] + self.packing[1]
        return np.where(np.isin(array, declared_numbers(declared)), np.nan, unpacked)


@dataclass(frozen=True)
class Arrangement:
    """A Dataset as a table whose rows are the points of `dims`, with time running slowest."""

    dataset: xr.Dataset
    dims: tuple[Hashable, ...]
    timed: bool
    fields: Sequence[Field]
    notes: Sequence[Note]
    max_levels: int

    @classmethod
    def of_dataset(cls, dataset: xr.Dataset, reading: Reading) -> Arrangement:
        everything = [*dataset.data_vars, *dataset.coords]
        if reading.columns is None:
            reading = replace(reading, columns=list(dataset.data_vars))
        names = [everything[j] for j in chosen(everything, reading)]
        declared = dict(zip(everything, declared_values(everything, reading), strict=True))
        dims = named_dims(dataset, reading) or shared_dims(dataset, names)
        time = [dim for dim in dims if is_time(dataset, dim)][:1]
        dims = (*time, *(dim for dim in dims if dim not in time))

        used = [name for name in names if set(dims) <= set(dataset.variables[name].dims)]
        notes = [note for name in used for note in _fill_note(name, dataset.variables[name])]
        if lacking := [name for name in names if name not in used]:
            text = (
                f"Left out for lacking one of the dimensions {listing(dims)}, along which one "
                f"value would count many times: {listing(lacking, 10)}."
            )
            notes.append(Note(text))
        fields = [_field(dataset, name, dims, declared[name]) for name in used]
        return cls(dataset, dims, bool(time), fields, notes, reading.max_levels)

    @classmethod
    def of_array(cls, array: xr.DataArray, reading: Reading) -> Arrangement:
        """With one further dimension, its labels are the columns' labels."""
        name = array.name if array.name is not None and array.name not in array.coords else "values"
        dataset = array.to_dataset(name=name)
        dims = named_dims(dataset, reading) or array_dims(dataset, array.dims)
        further = [dim for dim in array.dims if dim not in dims]
        if len(further) != 1:
            return cls.of_dataset(dataset, replace(reading, dim=list(dims)))
        labels = array.get_index(further[0]).tolist()
        kept, declared = chosen(labels, reading), declared_values(labels, reading)
        if kept != list(range(len(labels))):
            dataset = dataset.isel({further[0]: kept})
        whole = cls.of_dataset(dataset, Reading(max_levels=reading.max_levels, dim=list(dims)))
        field = whole.fields[0]._replace(
            labels=[labels[j] for j in kept],
            declared=[[*declared[j], *_fill_values(array.variable)] for j in kept],
        )
        return replace(whole, fields=[field])

    @property
    def shape(self) -> tuple[int, ...]:
        return tuple(self.dataset.sizes[dim] for dim in self.dims)

    @property
    def variables(self) -> list[xr.Variable]:
        return [self.dataset.variables[field.name].transpose(*field.dims) for field in self.fields]

    @property
    def chunked(self) -> bool:
        return any(self.dataset.variables[field.name].chunks is not None for field in self.fields)

    def source(self) -> Source:
        source = self._partitioned() if self.chunked else self._in_memory()
        if len(self.dims) > 1:
            source.hint = (
                f"The observations are the points of {listing(self.dims)}. Pass dim= with fewer "
                f"dimensions to make columns of the others."
            )
        return source

    def by_point(self, values: xr.DataArray | xr.Variable) -> Array:
        """One value for each row, of an array over some or all of `dims`."""
        variable = values.variable if isinstance(values, xr.DataArray) else values
        if not set(variable.dims) <= set(self.dims):
            raise ValueError(
                f"A key over {listing(variable.dims)} does not group the observations, which are "
                f"the points of {listing(self.dims)}. Pass dim= to change those."
            )
        sizes = dict(zip(self.dims, self.shape, strict=True))
        return np.asarray(variable.to_base_variable().set_dims(sizes).transpose(*self.dims)).ravel()

    def broadcast(self, name: Hashable, reading: Reading) -> RawColumn:
        """A variable, coordinate or dimension over some of `dims`, as a column."""
        declared = reading.missing_values or []
        if isinstance(declared, Mapping):
            declared = declared.get(name, [])
        values = self.by_point(self.dataset[name])
        return RawColumn(
            name, values.astype(object) if values.dtype.kind in "SUT" else values, declared
        )

    def shaped(self, field: Field, columns: Array) -> xr.Variable:
        """A field's rows × columns back in the shape of its variable."""
        shape = [self.dataset.sizes[dim] for dim in field.dims]
        variable = xr.Variable(field.dims, columns.reshape(shape))
        return variable.transpose(*self.dataset.variables[field.name].dims)

    def spans(self) -> list[tuple[Field, slice]]:
        """Each field, and where its columns stand in the table."""
        ends = itertools.accumulate(len(field.labels) for field in self.fields)
        pairs = zip(self.fields, ends, strict=True)
        return [(field, slice(end - len(field.labels), end)) for field, end in pairs]

    def _times(self) -> pd.Index | None:
        return self.dataset.get_index(self.dims[0]) if self.timed else None

    def _in_memory(self) -> Source:
        # A categorical stays one, but NumPy's own arrays are wanted for everything else.
        arrays = [
            v.data if isinstance(v.dtype, pd.CategoricalDtype) else v.values for v in self.variables
        ]
        raw = _raw_block(self.fields, self.shape, self._times(), *arrays)
        index = self.dataset.indexes.get(self.dims[0]) if len(self.dims) == 1 else None
        if isinstance(index, pd.MultiIndex):  # a stacked dimension may hold time
            raw = replace(raw, timeline=Timeline.of_index(index))
        return MemorySource(raw, self.max_levels, self.notes)

    def _partitioned(self) -> Source:
        from pdmcar._hosts.partitions import PartitionedSource

        variables, times = self.variables, self._times()
        model = next(v for v in variables if v.chunks is not None)
        sizes = {dim: model.chunksizes[dim] for dim in self.dims}
        blocks = [
            v.to_base_variable().chunk(dict.fromkeys(v.dims, -1) | sizes).data.to_delayed().ravel()
            for v in variables
        ]
        partitions = []
        starts = np.cumsum((0, *sizes[self.dims[0]]))
        for k, place in enumerate(np.ndindex(*map(len, sizes.values()))):
            shape = tuple(size[at] for size, at in zip(sizes.values(), place, strict=True))
            when = None if times is None else times[starts[place[0]] :][: shape[0]].to_numpy()
            partitions.append((shape, when, *(block[k] for block in blocks)))
        header = _raw_block(self.fields, (0,), None, *(np.empty(0, v.dtype) for v in variables))
        to_raw = partial(_raw_block, self.fields)
        return PartitionedSource(
            header, to_raw, partitions, self.max_levels, self.notes, gather=self._in_memory
        )


def _raw_block(fields: Sequence[Field], shape: Sequence[int], times: Any, *arrays: Any) -> RawTable:
    n, width = math.prod(shape), math.prod(shape[1:])
    columns = [c for field, a in zip(fields, arrays, strict=True) for c in field.columns(a, n)]
    if times is None or not n:
        # Without time, calibration="shift" runs along the first dimension.
        grid = tuple(size for size in shape if size > 1)
        timeline = Timeline(math.prod(shape[:1]), width, timed=False, grid=grid * (len(grid) > 1))
        return RawTable(columns, timeline)
    order = None
    if not pd.Index(times).is_monotonic_increasing:
        order = (pd.Index(times).argsort()[:, None] * width + np.arange(width)).ravel()
    return RawTable(columns, Timeline(shape[0], width, order))


def _field(
    dataset: xr.Dataset, name: Hashable, dims: tuple[Hashable, ...], declared: list[Any]
) -> Field:
    variable = dataset.variables[name]
    further = [dim for dim in variable.dims if dim not in dims]
    labels = [name]
    if further:
        parts = ([f"{dim}={label}" for label in dataset.get_index(dim)] for dim in further)
        labels = [f"{name}[{', '.join(point)}]" for point in itertools.product(*parts)]
    packing = None
    if variable.dtype.kind in "iuf" and {"scale_factor", "add_offset"} & variable.attrs.keys():
        packing = variable.attrs.get("scale_factor", 1.0), variable.attrs.get("add_offset", 0.0)
    every = [[*declared, *_fill_values(variable)]] * len(labels)
    return Field(name, (*dims, *further), labels, every, packing)


def _fill_values(variable: xr.Variable) -> list[Any]:
    """What a file opened without decoding still says about its holes."""
    marks = [
        variable.attrs[key] for key in ("_FillValue", "missing_value") if key in variable.attrs
    ]
    values = [value for mark in marks for value in np.ravel(mark).tolist() if value == value]
    return [value.decode() if isinstance(value, bytes) else value for value in values]


def _fill_note(name: Hashable, variable: xr.Variable) -> list[Note]:
    values = listing(dict.fromkeys(_fill_values(variable)))
    return [
        Note(f"Variable {name!r} declares {values} as its fill value, read as missing.")
    ] * bool(values)
