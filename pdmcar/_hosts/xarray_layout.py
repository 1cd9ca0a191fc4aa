"""How an xarray object's variables become the columns of a table."""

from __future__ import annotations

import itertools
import math
import operator
from collections import Counter
from collections.abc import Hashable, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
import xarray as xr

from pdmcar._column import RawColumn, settled
from pdmcar._hosts import xarray_cf as cf
from pdmcar._methods.limits import check_columns
from pdmcar._notes import Note, NoteKind
from pdmcar._read.dtypes import column_array
from pdmcar._read.options import Reading
from pdmcar._table.raw import RawTable, chosen, declared_values, positions
from pdmcar._table.source import MemorySource, Source
from pdmcar._table.timeline import Timeline, clock_of
from pdmcar._types import Array, Ints
from pdmcar._wording import listing

LACKS_DIMENSION = NoteKind(
    "lacks-dimension",
    "info",
    "A variable was left out for lacking a dimension of the observations.",
)


class Field(NamedTuple):
    """One variable as columns: one, or one for each label of its further dimensions."""

    name: Hashable
    dims: tuple[Hashable, ...]  # those of the observations first
    labels: Sequence[Hashable]
    declared: Sequence[Sequence[Any]]  # by column

    def columns(self, values: Any, n_rows: int) -> list[RawColumn]:
        if isinstance(values, pd.api.extensions.ExtensionArray):
            return [RawColumn(self.labels[0], values, self.declared[0])]
        flat = _plain(np.asarray(values)).reshape(n_rows, len(self.labels))
        return list(map(RawColumn, self.labels, flat.T, self.declared))


@dataclass(frozen=True)
class Arrangement:
    """A Dataset as a table whose rows are the points of `dims`, with time running slowest."""

    dataset: xr.Dataset
    dims: tuple[Hashable, ...]
    fields: Sequence[Field]
    reading: Reading
    timed: bool = False
    notes: Sequence[Note] = ()
    kept: Ints | None = None  # the rows of the user's Dataset, if it had some that are not data

    @classmethod
    def of_dataset(
        cls, given: xr.Dataset, reading: Reading, *, to_test: bool = False
    ) -> Arrangement:
        """A test refuses too many columns at once, and leaves out what lies outside the data."""
        dataset = cf.decoded(given)
        everything = [*dataset.data_vars, *dataset.coords]
        if reading.columns is None:
            reading = replace(reading, columns=cf.measurements(dataset))
        names = [everything[j] for j in chosen(everything, reading)]
        reading, by_column = _without_columns(reading, everything)
        declared = dict(zip(everything, declared_values(everything, reading), strict=True))
        dims = _named_dims(dataset, reading) or _shared_dims(dataset, names)
        time = [dim for dim in dims if cf.is_time(dataset, dim)][:1]
        dims = (*time, *(dim for dim in dims if dim not in time))

        used = [name for name in names if set(dims) <= set(dataset.variables[name].dims)]
        if to_test:
            sizes = (dataset.variables[name].sizes for name in used)
            check_columns(sum(math.prod(s[k] for k in s if k not in dims) for s in sizes))
        notes = cf.range_notes({name: given.variables[name] for name in used})
        if lacking := [name for name in names if name not in used]:
            text = (
                f"Left out for lacking one of the dimensions {listing(dims)}, along which one "
                f"value would count many times: {listing(lacking, 10)}."
            )
            notes.append(LACKS_DIMENSION(text, lacking))
        declared = {name: cf.unpacked(declared[name], given.variables[name]) for name in used}
        if to_test and time:
            dataset, outside = cf.without_outside(dataset, declared, dims)
            notes += outside
        fields = [_field(dataset, name, dims, declared[name], by_column) for name in used]
        return cls(dataset, dims, fields, reading, bool(time), notes)

    @classmethod
    def of_array(
        cls, array: xr.DataArray, reading: Reading, *, to_test: bool = False
    ) -> Arrangement:
        """With one further dimension, its labels are the columns' labels."""
        name = array.name if array.name is not None and array.name not in array.coords else "values"
        dataset = array.to_dataset(name=name)
        dims = _named_dims(dataset, reading) or _array_dims(dataset, array.dims)
        further = [dim for dim in array.dims if dim not in dims]
        if len(further) != 1:
            return cls.of_dataset(dataset, replace(reading, dim=list(dims)), to_test=to_test)
        labels = array.get_index(further[0]).tolist()
        kept, declared = chosen(labels, reading), declared_values(labels, reading)
        if kept != list(range(len(labels))):
            dataset = dataset.isel({further[0]: kept})
        plain = replace(reading, columns=[name], exclude=None, missing_values=None, dim=list(dims))
        whole = cls.of_dataset(dataset, plain, to_test=to_test)
        field = whole.fields[0]._replace(
            labels=[labels[j] for j in kept],
            declared=[cf.unpacked(declared[j], array.variable) for j in kept],
        )
        return replace(whole, fields=[field], reading=reading)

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
        source.with_others = self._with_others if self.chunked else None
        if len(self.dims) > 1:
            source.hint = (
                f"The observations are the points of {listing(self.dims)}. Pass dim= with fewer "
                f"dimensions to make columns of the others."
            )
        return source

    def by_point(self, array: xr.DataArray) -> Any:
        """One value for each row, of an array over some or all of `dims`."""
        variable = array.variable
        self._require_points(variable)
        values = values_of(variable)
        flat = _plain(values if variable.ndim == 1 else values.reshape(-1))
        if variable.dims == self.dims:
            return flat
        sizes = dict(zip(self.dims, self.shape, strict=True))
        places = xr.Variable(variable.dims, np.arange(variable.size).reshape(variable.shape))
        return flat[places.set_dims(sizes).transpose(*self.dims).values.ravel()]

    def broadcast(self, name: Hashable) -> RawColumn:
        """A variable, coordinate or dimension over some of `dims`, as a column."""
        declared = self.reading.missing_values or []
        if isinstance(declared, Mapping):
            declared = declared.get(name, [])
        return RawColumn(name, self.by_point(self.dataset[name]), declared)

    def with_keys(self, keys: Sequence[xr.DataArray], own: Sequence[Hashable]) -> Arrangement:
        """With the keys as the last columns, in place of the variables that they are."""
        sizes = dict(zip(self.dims, self.shape, strict=True))
        declared = {field.name: field.declared[0] for field in self.fields if field.name in own}
        fields, dataset = [field for field in self.fields if field.name not in own], self.dataset
        for k, key in enumerate(keys):
            self._require_points(key.variable)
            name = ("key", k)
            dataset = dataset.assign({name: key.variable.to_base_variable().set_dims(sizes)})
            fields.append(Field(name, self.dims, [name], [declared.get(key.name, [])]))
        return replace(self, dataset=dataset, fields=fields)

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

    def _require_points(self, key: xr.Variable) -> None:
        if not set(key.dims) <= set(self.dims):
            raise ValueError(
                f"A key over {listing(key.dims)} does not group the observations, which are "
                f"the points of {listing(self.dims)}. Pass dim= to change those."
            )

    def _steps(self) -> pd.Index | None:
        """The first dimension's index, if it is time or is stacked and may hold time."""
        index = self.dataset.get_index(self.dims[0]) if self.dims else None
        is_stacked = isinstance(index, pd.MultiIndex) and len(self.dims) == 1
        return index if self.timed or is_stacked else None

    def _in_memory(self) -> Source:
        raw = _raw_block(self.fields, self.shape, self._steps(), *map(values_of, self.variables))
        others = [RawColumn(name, self.by_point(self.dataset[name])) for name in self._others()]
        raw = replace(raw, others=others, ignored=self.reading.ignored)
        return MemorySource(raw, self.reading.max_levels, self.notes)

    def _others(self) -> list[Hashable]:
        """The variables that are not tested, but may show clusters or time."""
        tested = {name for field in self.fields for name in (field.name, *field.labels)}
        if self.dims == ("index",):  # xarray's name for an unnamed index, which pandas ignores
            tested.add("index")
        return [
            name
            for name, variable in self.dataset.variables.items()
            if name not in tested and set(variable.dims) == set(self.dims)
            # Reading every field of a file for this would cost more than the test.
            if len(self.dims) == 1 or variable.dtype.kind not in "fc"
        ]

    def _with_others(self) -> Source:
        others = [Field(name, self.dims, [name], [[]]) for name in self._others()]
        return replace(self, fields=[*self.fields, *others])._partitioned()

    def _partitioned(self) -> Source:
        from pdmcar._hosts.partitions import PartitionedSource

        variables, steps = self.variables, self._steps()
        model = next(v for v in variables if v.chunks is not None)
        sizes = {dim: model.chunksizes[dim] for dim in self.dims}
        if steps is not None:
            width = len(steps) // len(steps.unique(0)) if steps.nlevels > 1 else 1
            sizes[self.dims[0]] = _joined(sizes[self.dims[0]], width)
        blocks = [_blocks(v, sizes) for v in variables]
        partitions = []
        starts = np.cumsum((0, *sizes[self.dims[0]]))
        for k, place in enumerate(np.ndindex(*map(len, sizes.values()))):
            shape = tuple(size[at] for size, at in zip(sizes.values(), place, strict=True))
            when = None if steps is None else steps[starts[place[0]] :][: shape[0]]
            to_raw = partial(_raw_block, self.fields, shape, when)
            partitions.append((to_raw, *(block[k] for block in blocks)))
        empty = (np.empty(0, v.dtype) if _is_numpy(v) else values_of(v[:0]) for v in variables)
        header = replace(_raw_block(self.fields, (0,), None, *empty), ignored=self.reading.ignored)
        max_levels, notes = self.reading.max_levels, self.notes
        return PartitionedSource(
            header, operator.call, partitions, self._in_memory, max_levels, notes
        )


def _named_dims(dataset: xr.Dataset, reading: Reading) -> tuple[Hashable, ...]:
    if reading.dim is None:
        return ()
    dims = list(dataset.dims)
    return tuple(dims[k] for k in positions(dims, reading.dim, "dim"))


def _shared_dims(dataset: xr.Dataset, names: Sequence[Hashable]) -> tuple[Hashable, ...]:
    """The dimensions of most variables. One that half of them have counts if it is long.

    Otherwise it would make more columns than there are rows.
    """
    kinds = list({dataset.variables[name].dims: name for name in names}.values())
    voters = [name for name in names if not cf.is_metadata(dataset, name, kinds)]
    shapes = [dims for name in voters if (dims := dataset.variables[name].dims)]
    uses = Counter(dim for dims in shapes for dim in dims)
    most = [dim for dim in uses if 2 * uses[dim] > len(shapes)]
    rows = math.prod(dataset.sizes[dim] for dim in most)
    half = [dim for dim in uses if 2 * uses[dim] == len(shapes) and dataset.sizes[dim] > rows]
    for candidate in ([*most, *half], most):
        if candidate and any(set(candidate) <= set(dims) for dims in shapes):
            return tuple(dim for dim in uses if dim in candidate)
    return Counter(shapes).most_common(1)[0][0] if shapes else ()


def _array_dims(dataset: xr.Dataset, dims: Sequence[Hashable]) -> tuple[Hashable, ...]:
    """All but the dimension of the columns: "variable", or else the last that is not time."""
    others = [dim for dim in dims if not cf.is_time(dataset, dim)] or list(dims)
    across = ["variable"] if "variable" in dims else others[-1:]
    return tuple(dim for dim in dims if dim not in across or len(dims) == 1)


def _joined(sizes: Sequence[int], width: int, least_steps: int = 8) -> tuple[int, ...]:
    """Chunks joined until each is long enough to show how a value follows the one before."""
    edges, total, least = [0], sum(sizes), least_steps * width
    for edge in itertools.accumulate(sizes):
        edge -= edge % width
        if edge - edges[-1] >= least and total - edge >= least:
            edges.append(edge)
    return tuple(np.diff([*edges, total]).tolist())


def _is_product(index: pd.MultiIndex) -> bool:
    """Whether a stacked dimension still has every cell of its grid, in order."""
    is_full = len(index) == math.prod(index.levshape) > 0 and min(c.min() for c in index.codes) >= 0
    return is_full and bool((np.diff(np.ravel_multi_index(index.codes, index.levshape)) == 1).all())


def _is_numpy(variable: xr.Variable) -> bool:
    return isinstance(variable.dtype, np.dtype) or variable.ndim != 1


def _blocks(variable: xr.Variable, sizes: Mapping[Hashable, Sequence[int]]) -> Any:
    """Dask has no chunks of pandas' own arrays, so those are cut here."""
    if _is_numpy(variable):
        chunks = dict.fromkeys(variable.dims, -1) | {dim: tuple(s) for dim, s in sizes.items()}
        return variable.to_base_variable().chunk(chunks).data.to_delayed().ravel()
    array, edges = values_of(variable), np.cumsum((0, *sizes[variable.dims[0]]))
    return [array[start:stop] for start, stop in itertools.pairwise(edges)]


def values_of(variable: xr.Variable) -> Any:
    """NumPy's array, or one of pandas' own, whose order or missing values NumPy would lose."""
    if _is_numpy(variable):
        return variable.values
    # Older versions of xarray hand over a wrapper around pandas' array.
    data = variable.data
    return column_array(pd.Series(getattr(data, "array", data)))


def _plain(values: Any) -> Any:
    """In one of the types that `column_array` gives."""
    if not isinstance(values, np.ndarray):
        return values
    return values.astype(object) if values.dtype.kind in "SUT" else settled(values)


def _raw_block(
    fields: Sequence[Field], shape: Sequence[int], steps: pd.Index | None, *arrays: Any
) -> RawTable:
    n, width = math.prod(shape), math.prod(shape[1:])
    columns = [c for field, a in zip(fields, arrays, strict=True) for c in field.columns(a, n)]
    if isinstance(steps, pd.MultiIndex) and len(shape) == 1:
        timeline = Timeline.of_index(steps, "time")
        if timeline.timed or not _is_product(steps):
            return RawTable(columns, timeline)
        shape, steps = steps.levshape, None
        width = math.prod(shape[1:])
    if steps is None or not n:
        # Without time, calibration="shift" runs along the first dimension.
        timeline = Timeline(math.prod(shape[:1]), width, timed=False, shape=_grid(shape))
        return RawTable(columns, timeline)
    order = None
    if not steps.is_monotonic_increasing:
        order = (steps.argsort(kind="stable")[:, None] * width + np.arange(width)).ravel()
    maps = tuple(shape) if _grid(shape[1:]) else ()
    return RawTable(columns, Timeline(shape[0], width, order, shape=maps, clock=clock_of(steps)))


def _grid(shape: Sequence[int]) -> tuple[int, ...]:
    sizes = tuple(size for size in shape if size > 1)
    return sizes if len(sizes) > 1 else ()


def _without_columns(
    reading: Reading, variables: Sequence[Hashable]
) -> tuple[Reading, dict[Hashable, list[Any]]]:
    """Set apart what `missing_values` declares for one column of a variable, as "t[level=850]"."""
    if not isinstance(declared := reading.missing_values, Mapping):
        return reading, {}
    starts = tuple(f"{name}[" for name in variables)
    own = {k: v for k, v in declared.items() if k not in variables and str(k).startswith(starts)}
    return replace(reading, missing_values={k: declared[k] for k in declared if k not in own}), own


def _field(
    dataset: xr.Dataset,
    name: Hashable,
    dims: tuple[Hashable, ...],
    declared: list[Any],
    by_column: Mapping[Hashable, list[Any]],
) -> Field:
    variable = dataset.variables[name]
    further = [dim for dim in variable.dims if dim not in dims]
    labels = [name]
    if further:
        parts = ([f"{dim}={label}" for label in dataset.get_index(dim)] for dim in further)
        labels = [f"{name}[{', '.join(point)}]" for point in itertools.product(*parts)]
    return Field(name, (*dims, *further), labels, [declared + by_column.get(c, []) for c in labels])
