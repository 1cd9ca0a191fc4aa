"""Which dimensions of an xarray object hold the observations, and which is time."""

import math
from collections import Counter
from collections.abc import Hashable, Sequence

import xarray as xr

from pdmcar._reading.options import Reading
from pdmcar._table.raw import positions
from pdmcar._table.timeline import holds_times

_PLACES = frozenset(
    "lat latitude lon longitude alt altitude elev elevation station_name station_id crs "  # noqa: SIM905
    "cell_area areacella areacello land_mask lsm".split()
)


def named_dims(dataset: xr.Dataset, reading: Reading) -> tuple[Hashable, ...]:
    if reading.dim is None:
        return ()
    dims = list(dataset.dims)
    return tuple(dims[k] for k in positions(dims, reading.dim, "dim"))


def measurements(dataset: xr.Dataset) -> list[Hashable]:
    """The data variables, without the bounds of cells and the descriptions of grids."""
    described = {
        source.get(key)
        for variable in dataset.variables.values()
        for source in (variable.attrs, variable.encoding)
        for key in ("bounds", "climatology", "grid_mapping")
        if isinstance(source.get(key), str)
    }
    described |= {f"{dim}_{end}" for dim in dataset.coords for end in ("bnds", "bounds")}
    return [name for name in dataset.data_vars if name not in described]


def _is_metadata(dataset: xr.Dataset, name: Hashable, others: Sequence[Hashable]) -> bool:
    """What describes a place: it lacks the time of a fuller variable, or is named like a place."""
    own = set(dataset.variables[name].dims)
    lacked = {
        d for other in others if own < set(dims := dataset.variables[other].dims) for d in dims
    } - own
    return any(is_time(dataset, dim) or str(name).lower() in _PLACES for dim in lacked)


def shared_dims(dataset: xr.Dataset, names: Sequence[Hashable]) -> tuple[Hashable, ...]:
    """The dimensions of most variables. One that half of them have counts if it is long.

    Otherwise it would make more columns than there are rows.
    """
    kinds = list({dataset.variables[name].dims: name for name in names}.values())
    voters = [name for name in names if not _is_metadata(dataset, name, kinds)]
    shapes = [dims for name in voters if (dims := dataset.variables[name].dims)]
    uses = Counter(dim for dims in shapes for dim in dims)
    most = [dim for dim in uses if 2 * uses[dim] > len(shapes)]
    rows = math.prod(dataset.sizes[dim] for dim in most)
    half = [dim for dim in uses if 2 * uses[dim] == len(shapes) and dataset.sizes[dim] > rows]
    for candidate in ([*most, *half], most):
        if candidate and any(set(candidate) <= set(dims) for dims in shapes):
            return tuple(dim for dim in uses if dim in candidate)
    return Counter(shapes).most_common(1)[0][0] if shapes else ()


def array_dims(dataset: xr.Dataset, dims: Sequence[Hashable]) -> tuple[Hashable, ...]:
    """All but the dimension of the columns: "variable", or else the last that is not time."""
    others = [dim for dim in dims if not is_time(dataset, dim)] or list(dims)
    across = ["variable"] if "variable" in dims else others[-1:]
    return tuple(dim for dim in dims if dim not in across or len(dims) == 1)


def is_time(dataset: xr.Dataset, dim: Hashable) -> bool:
    if str(dim).lower() == "time":
        return True
    if dim not in dataset.indexes:
        return False
    attrs = dataset.variables[dim].attrs
    undecoded = attrs.get("axis") == "T" or " since " in str(attrs.get("units"))
    return undecoded or holds_times(dataset.indexes[dim])
