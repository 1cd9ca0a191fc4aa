"""What the CF conventions, and the shape of a grid, say about missing values."""

from __future__ import annotations

import functools
import operator
from collections.abc import Hashable, Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from pdmcar._reading.codes import NETCDF_FILLS
from pdmcar._reading.declared import as_number
from pdmcar._reading.notes import Note
from pdmcar._wording import count, listing

_FILLS = ("_FillValue", "missing_value")
_PACKING = ("scale_factor", "add_offset", "_Unsigned")
_LEAST_STEPS = 3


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


def value_notes(name: Hashable, variable: xr.Variable) -> list[Note]:
    """Of a variable as it was given, decoded or not."""
    attrs, texts = variable.attrs, {}
    fills = [x for key in _FILLS if key in attrs for x in np.ravel(attrs[key]).tolist() if x == x]
    if fills:
        shown = dict.fromkeys(x.decode() if isinstance(x, bytes) else x for x in fills)
        texts["fill"] = f"declares {listing(shown)} as its fill value, read as missing."
    if variable.dtype.kind in "iuf":
        texts |= _default_fill(variable, fills) or _invalid(variable, fills)
    return [
        Note(f"Variable {name!r} {text}", kind != "fill", kind=kind, label=name)._replace(
            suspects=((name, _netcdf_fill(variable.dtype)),) * (kind == "default fill")
        )
        for kind, text in texts.items()
    ]


def without_outside(
    dataset: xr.Dataset, declared: Mapping[Hashable, Sequence[Any]], dims: Sequence[Hashable]
) -> tuple[xr.Dataset, list[Note]]:
    """Blank the cells of a map that some variable lacks at every time. `dims` starts with time."""
    time, masks = dims[0], {}
    for name, values in declared.items():
        variable = dataset.variables[name]
        if variable.ndim < 3 or variable.sizes[time] < _LEAST_STEPS:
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
    return dataset.assign(blanked), [Note(text, kind="outside")]


def _is_missing(variable: xr.Variable, declared: Sequence[Any]) -> xr.Variable:
    missing: xr.Variable = variable.isnull()
    for number in map(as_number, declared if variable.dtype.kind in "iuf" else ()):
        missing = missing if number is None else missing | (variable == number)
    return missing


def _is_encoded(variable: xr.Variable) -> bool:
    attrs = variable.attrs
    is_time = " since " in str(attrs.get("units")) and variable.dtype.kind in "iuf"
    return is_time or any(key in attrs for key in (*_FILLS, *_PACKING, "coordinates"))


def _netcdf_fill(dtype: Any) -> float | None:
    if not isinstance(dtype, np.dtype):  # pandas' own dtypes come from no netCDF file
        return None
    return NETCDF_FILLS.get("f" if dtype.kind == "f" and dtype.itemsize > 2 else dtype.str[1:])


def _default_fill(variable: xr.Variable, fills: Sequence[Any]) -> dict[str, str]:
    fill = _netcdf_fill(variable.dtype)
    if fill is None or fill in fills or variable.chunks or not (variable.values == fill).any():
        return {}
    text = "holds netCDF's default fill value without declaring it, so that was read as a number."
    return {"default fill": text}


def _invalid(variable: xr.Variable, fills: Sequence[Any]) -> dict[str, str]:
    attrs, encoding = variable.attrs, variable.encoding
    limits = attrs.get(
        "valid_range", (attrs.get("valid_min", -np.inf), attrs.get("valid_max", np.inf))
    )
    given = next((key for key in ("valid_range", "valid_min", "valid_max") if key in attrs), None)
    if given is None or np.size(limits) != 2 or np.asarray(limits).dtype.kind not in "iuf":
        return {}
    low, high = np.ravel(limits).astype(float)
    if np.asarray(attrs[given]).dtype.kind in "iu":  # as packed, though the values may not be
        scale, offset = encoding.get("scale_factor", 1), encoding.get("add_offset", 0)
        low, high = (
            sorted([(low - 0.5) * scale + offset, (high + 0.5) * scale + offset])
            if scale != 1
            else (low + offset, high + offset)
        )
    remedy = "were read as numbers. If they mean missing, mask them with .where()."
    if variable.chunks:
        return {"range": f"declares a {given}. Any values outside its valid_range {remedy}"}
    values = variable.values
    if not isinstance(variable.dtype, np.dtype):
        values = pd.Series(variable.data).to_numpy(float, na_value=np.nan)
    outside = np.count_nonzero(((values < low) | (values > high)) & ~np.isin(values, fills))
    return (
        {"invalid": f"has {count(int(outside), 'value')} outside its valid_range, which {remedy}"}
        if outside
        else {}
    )
