"""A Dataset that was made of a file's frame may still hold its titles and footnotes."""

from __future__ import annotations

from collections.abc import Sequence

import pandas as pd
import xarray as xr

from pdmcar._flow.scan import MOST_GATHERED_ROWS
from pdmcar._hosts.xarray_layout import values_of
from pdmcar._reading.notes import Note
from pdmcar._reading.options import Reading
from pdmcar._reading.tidy import tidied


def without_strays(dataset: xr.Dataset, reading: Reading) -> tuple[xr.Dataset, Sequence[Note]]:
    variables = {name: dataset.variables[name] for name in dataset.data_vars}
    is_table = len(dataset.dims) == 1 and all(v.ndim == 1 for v in variables.values())
    if not is_table or not any(v.dtype.kind in "OUT" for v in variables.values()):
        return dataset, []
    ((dim, n),) = dataset.sizes.items()
    if n > MOST_GATHERED_ROWS and any(v.chunks for v in variables.values()):
        return dataset, []
    frame = pd.DataFrame({name: values_of(v) for name, v in variables.items()}, copy=False)
    tidy = tidied(frame, reading.mentioned)
    if tidy.kept is None or not tidy.frame.columns.is_unique:
        return dataset, tidy.notes if tidy.kept is None else []
    clean = tidy.frame.reset_index(drop=True).rename_axis(index=dim).to_xarray().drop_vars([dim])
    return clean.assign_coords(dataset.isel({dim: tidy.kept}).coords), tidy.notes
