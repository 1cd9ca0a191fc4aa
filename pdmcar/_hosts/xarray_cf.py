"""What the CF conventions, and the shape of a grid, say about time, metadata and missing values."""

from __future__ import annotations

import functools
import operator
from collections.abc import Hashable, Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from pdmcar._notes import Note, NoteKind
from pdmcar._read.declared import as_number
from pdmcar._table.timeline import holds_times
from pdmcar._wording import count, listing

OUTSIDE_VALID_RANGE = NoteKind(
    "outside-valid-range",
    "caution",
    "Values outside a variable's valid range were read as numbers.",
)
ALWAYS_MISSING = NoteKind(
    "always-missing-cells",
    "info",
    "Cells of a map that lack a variable at every time were left out.",
)

_FILLS = ("_FillValue", "missing_value")
_PACKING = ("scale_factor", "add_offset", "_Unsigned")
_RANGES = ("valid_range", "valid_min", "valid_max")
# The attributes by which CF marks a variable that says where an observation was made.
_PLACE_MARKS = ("axis", "cf_role", "positive")
_PLACE_NAMES = (
    "latitude",
    "longitude",
    "altitude",
    "surface_altitude",
    "cell_area",
    "land_binary_mask",
    "platform_name",
)


def is_time(dataset: xr.Dataset, dim: Hashable) -> bool:
    if str(dim).lower() == "time":
        return True
    if dim not in dataset.indexes:
        return False
    attrs = dataset.variables[dim].attrs
    undecoded = attrs.get("axis") == "T" or " since " in str(attrs.get("units"))
    return undecoded or holds_times(dataset.indexes[dim])


def measurements(dataset: xr.Dataset) -> list[Hashable]:
    """The data variables, without the bounds of cells and the descriptions of grids."""
    described = {
        source.get(key)
        for variable in dataset.variables.values()
        for source in (variable.attrs, variable.encoding)
        for key in ("bounds", "climatology", "grid_mapping")
        if isinstance(source.get(key), str)
    }
    return [n for n in dataset.data_vars if n not in described and not _is_bounds(dataset, n)]


def is_metadata(dataset: xr.Dataset, name: Hashable, others: Sequence[Hashable]) -> bool:
    """Whether a variable describes a place: it lacks a fuller one's time, or CF says so."""
    variable = dataset.variables[name]
    own, attrs = set(variable.dims), variable.attrs
    fuller = [dims for other in others if own < (dims := set(dataset.variables[other].dims))]
    is_place = (
        any(mark in attrs for mark in _PLACE_MARKS)
        or str(attrs.get("standard_name")) in _PLACE_NAMES
        or str(attrs.get("units")).lower().startswith(("degrees_n", "degrees_e"))
    )
    return any(is_place or is_time(dataset, dim) for dims in fuller for dim in dims - own)


def decoded(dataset: xr.Dataset) -> xr.Dataset:
    """`decode_cf`'s Dataset, if any variable still bears its encoding."""
    if not any(map(_is_encoded, dataset.variables.values())):
        return dataset
    dataset = dataset.copy()
    for variable in dataset.variables.values():
        variable.encoding = {k: v for k, v in variable.encoding.items() if k not in variable.attrs}
    try:
        return xr.decode_cf(dataset, decode_timedelta=False)
    except (ValueError, OverflowError):  # units such as "months since", which have no calendar
        return xr.decode_cf(dataset, decode_times=False, decode_timedelta=False)


def unpacked(declared: Sequence[Any], variable: xr.Variable) -> list[Any]:
    """Declared missing values may be in the units of the file, if the variable still is."""
    packing = {key: variable.attrs[key] for key in _PACKING if key in variable.attrs}
    if not packing or variable.dtype.kind not in "iuf":
        return list(declared)

    def convert(value: Any) -> Any:
        number = as_number(value)
        if number is None or not (variable == number).any():
            return value
        single = xr.Dataset({"x": ("row", np.array([number], variable.dtype), packing)})
        return xr.decode_cf(single)["x"].item()

    return [convert(value) for value in declared]


def range_notes(variables: Mapping[Hashable, xr.Variable]) -> list[Note]:
    """Of the variables as they were given, decoded or not."""
    invalid = [name for name, variable in variables.items() if _may_be_invalid(variable)]
    # Chunked values are not loaded to find out.
    which = "Any values" if any(variables[name].chunks for name in invalid) else "Values"
    text = (
        f"{which} outside the valid_range of {listing(invalid)} were read as numbers. If they "
        f"mean missing, mask them with .where()."
    )
    return [OUTSIDE_VALID_RANGE(text, invalid)] if invalid else []


def without_outside(
    dataset: xr.Dataset, declared: Mapping[Hashable, Sequence[Any]], dims: Sequence[Hashable]
) -> tuple[xr.Dataset, list[Note]]:
    """Blank the cells of a map that some variable lacks at every time. `dims` starts with time."""
    time, masks = dims[0], {}
    for name, values in declared.items():
        variable = dataset.variables[name]
        # In fewer than three times, a cell may be missing throughout by chance.
        if variable.ndim < 3 or variable.sizes[time] < 3:
            continue
        if not _is_missing(variable.isel({time: 0}), values).any():
            continue
        never = _is_missing(variable, values).all([time]).compute()
        # A column that has no value at all takes no rows with it.
        never &= ~never.all([dim for dim in never.dims if dim in dims])
        if never.any():
            masks[name] = never.any([dim for dim in never.dims if dim not in dims])
    if not masks:
        return dataset, []
    outside = functools.reduce(operator.or_, masks.values())
    text = (
        f"Left out for being missing at every time in {listing(masks)}, as land is in a sea "
        f"product: {count(int(outside.sum()), 'cell')} along {listing(outside.dims)}."
    )
    blanked = {
        name: dataset.variables[name].where(~outside)
        for name in declared
        if name in dataset.data_vars
    }
    return dataset.assign(blanked), [ALWAYS_MISSING(text, masks)]


def _is_missing(variable: xr.Variable, declared: Sequence[Any]) -> xr.Variable:
    missing: xr.Variable = variable.isnull()
    for number in map(as_number, declared if variable.dtype.kind in "iuf" else ()):
        missing = missing if number is None else missing | (variable == number)
    return missing


def _is_encoded(variable: xr.Variable) -> bool:
    attrs = variable.attrs
    is_time = " since " in str(attrs.get("units")) and variable.dtype.kind in "iuf"
    return is_time or any(key in attrs for key in (*_FILLS, *_PACKING, "coordinates"))


def _is_bounds(dataset: xr.Dataset, name: Hashable) -> bool:
    """Two ends for each point of a coordinate, all in one order, though no attribute says so."""
    variable = dataset.variables[name]
    if variable.ndim != 2 or variable.shape[1] != 2:
        return False
    along, ends = variable.dims
    if along not in dataset.coords or ends in dataset.coords:
        return False
    edges = pd.Index(variable.values.ravel())
    return bool(edges.is_monotonic_increasing or edges.is_monotonic_decreasing)


def _may_be_invalid(variable: xr.Variable) -> bool:
    """Whether any value is outside the variable's valid range, or may be if it is in chunks."""
    attrs, encoding = variable.attrs, variable.encoding
    declared = [attrs[key] for key in _RANGES if key in attrs]
    ends = attrs.get("valid_min", -np.inf), attrs.get("valid_max", np.inf)
    limits = np.ravel(attrs.get("valid_range", ends))
    are_numbers = variable.dtype.kind in "iuf" and limits.dtype.kind in "iuf"
    if not (declared and are_numbers and len(limits) == 2):
        return False
    if variable.chunks:
        return True
    low, high = limits.astype(float)
    if np.asarray(declared[0]).dtype.kind in "iu":  # as packed, though the values may not be
        scale, offset = encoding.get("scale_factor", 1), encoding.get("add_offset", 0)
        rounding = 0 if scale == 1 else 0.5
        low, high = sorted([(low - rounding) * scale + offset, (high + rounding) * scale + offset])
    values = variable.values
    if not isinstance(variable.dtype, np.dtype):
        values = pd.Series(variable.data).to_numpy(float, na_value=np.nan)
    fills = [x for key in _FILLS if key in attrs for x in np.ravel(attrs[key])]
    return bool((((values < low) | (values > high)) & ~np.isin(values, fills)).any())
