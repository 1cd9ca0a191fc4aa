"""A Dataset that was made of a file's frame may still hold its titles and footnotes."""

from __future__ import annotations

from collections.abc import Sequence
from functools import partial

import numpy as np
import pandas as pd
import xarray as xr

from pdmcar._flow.scan import MOST_GATHERED_ROWS
from pdmcar._hosts.xarray_layout import Arrangement, Field, values_of
from pdmcar._reading.notes import Note
from pdmcar._reading.options import Reading
from pdmcar._reading.tidy import tidied
from pdmcar._table.part import Part
from pdmcar._table.strays import Abstract, Strays
from pdmcar._types import Bools

Tidy = tuple[xr.Dataset, Sequence[Note]]


def without_strays(dataset: xr.Dataset, reading: Reading) -> Tidy:
    variables = {name: dataset.variables[name] for name in dataset.data_vars}
    is_table = len(dataset.dims) == 1 and all(v.ndim == 1 for v in variables.values())
    if not is_table or not any(v.dtype.kind in "OUT" for v in variables.values()):
        return dataset, []
    ((dim, n),) = dataset.sizes.items()
    if n > MOST_GATHERED_ROWS and any(v.chunks for v in variables.values()):
        return _in_chunks(dataset, reading)
    frame = pd.DataFrame({name: values_of(v) for name, v in variables.items()}, copy=False)
    tidy = tidied(frame, reading.mentioned)
    if tidy.kept is None or not tidy.frame.columns.is_unique:
        return dataset, tidy.notes if tidy.kept is None else []
    rows = pd.RangeIndex(len(tidy.kept), name=dim)
    clean = tidy.frame.set_axis(rows).to_xarray().drop_vars([dim])
    return clean.assign_coords(dataset.isel({dim: tidy.kept}).coords), tidy.notes


def _in_chunks(dataset: xr.Dataset, reading: Reading) -> Tidy:
    """One pass for an abstract, and one more if that has strays. The result is still lazy."""
    dims, names = tuple(dataset.dims), list(dataset.data_vars)
    fields = [Field(name, dims, [name], [[]]) for name in names]
    source = Arrangement(dataset, dims, False, fields, [], reading.max_levels).source()
    abstract = source.fold(Abstract.of_part, Abstract.merge)
    tidy = abstract.tidied(source, reading.mentioned)
    if tidy.kept is None or not tidy.frame.columns.is_unique:
        return dataset, tidy.notes if tidy.kept is None else []
    strays = Strays.of(abstract.frame, tidy)
    rows = dataset.isel({dims[0]: ~source.fold(partial(_found, strays), np.append)})
    named = zip(strays.labels, strays.places, strict=True)
    return xr.Dataset({label: rows[names[j]] for label, j in named}), tidy.notes


def _found(strays: Strays, part: Part) -> Bools:
    return strays.found_in(part.raw)
