"""Stretches of a table's rows, for what must look at rows that lie in partitions."""

from __future__ import annotations

import math
from dataclasses import replace
from functools import partial
from operator import add

import numpy as np
import pandas as pd

from pdmcar._table.part import Part
from pdmcar._table.raw import RawTable, column_array
from pdmcar._table.source import MemorySource, Source
from pdmcar._table.timeline import Timeline

# 16 MB of numbers, however many rows the table has.
_MOST_CELLS = 2_000_000
# Rows that belong together often stand together, so they are taken in stretches.
_STRETCH = 2000


def excerpt(source: Source, n_rows: int) -> MemorySource:
    """One pass. It is read by the source's own plans, and has all rows if they are few enough."""
    wide = source.with_others() if source.with_others else source
    share = _MOST_CELLS / max(n_rows * len(wide.labels), 1)
    parts = wide.fold(partial(_stretches, share), add)
    columns = []
    for j, column in enumerate(wide.header.columns):
        arrays = [part.columns[j].array for part in parts]
        joined = pd.concat([pd.Series(array, dtype=array.dtype) for array in arrays])
        columns.append(column._replace(array=column_array(joined)))
    indexes = [part.index for part in parts if part.index is not None]
    index = indexes[0].append(indexes[1:]) if indexes else None
    n = sum(part.n_rows for part in parts)
    timeline = Timeline(n, timed=False) if index is None else Timeline.of_index(index)
    own = source.header.columns
    tested = [a._replace(array=b.array) for a, b in zip(own, columns, strict=False)]
    memory = MemorySource(RawTable(tested, timeline, index, columns[len(own) :]), source.max_levels)
    memory.plans = source.plans
    return memory


def _stretches(share: float, part: Part) -> list[RawTable]:
    n = part.raw.n_rows
    wanted = min(math.ceil(share * n), n)
    if not wanted:
        return []
    count = math.ceil(wanted / _STRETCH)
    # The rows that are left out fall in equal gaps around the stretches.
    taken = np.arange(wanted)
    rows = taken + (2 * (taken * count // wanted) + 1) * (n - wanted) // (2 * count)
    return [replace(part.raw, timeline=Timeline(n, timed=False)).take(rows)]
