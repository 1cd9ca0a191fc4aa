"""Rows as plain numbers, to be sent between processes whatever their columns' dtypes were."""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from dataclasses import replace

import numpy as np

from pdmcar._reading.columns import Column, Labels, Numbers
from pdmcar._table.sketch import comparable
from pdmcar._table.table import Table
from pdmcar._table.timeline import Timeline
from pdmcar._types import Floats, Ints


def packed(table: Table) -> list[Floats]:
    """Each column's numbers or the codes of its labels, with NaN where they are missing."""
    return [_floats(column, table, j) for j, column in enumerate(table.columns)]


def unpacked(values: Floats, like: Table) -> Table:
    """From columns × rows. `like` has the same columns, and need have no rows."""
    columns = []
    for column, x in zip(like.columns, values, strict=True):
        features = tuple(
            replace(feature, codes=np.nan_to_num(x, nan=-1).astype(np.intp))
            if isinstance(feature, Labels)
            else replace(feature, values=x, origin=0.0, unit=1.0)
            for feature in column.features
        )
        columns.append(replace(column, holes=np.isnan(x), features=features))
    return Table(columns, Timeline(values.shape[1], timed=False))


def dealt(columns: Sequence[Floats], piles: Ints, n_piles: int) -> list[bytes]:
    """The rows of each pile."""
    # NumPy sorts small integers by radix, in linear time.
    order = piles.astype(np.min_scalar_type(n_piles)).argsort(kind="stable")
    values = np.empty((len(columns), len(order)))
    for row, column in zip(values, columns, strict=True):
        column.take(order, out=row, mode="clip")
    ends = np.cumsum(np.bincount(piles, minlength=n_piles))
    return [pile.tobytes() for pile in np.split(values, ends[:-1], axis=1)]


def joined(pieces: Iterable[bytes], n_columns: int) -> Floats:
    """One pile as columns × rows, from what each partition has dealt to it."""
    blocks = [np.frombuffer(piece).reshape(n_columns, -1) for piece in pieces if len(piece)]
    return np.concatenate([np.empty((n_columns, 0)), *blocks], axis=1)


def _floats(column: Column, table: Table, j: int) -> Floats:
    x = column.features[0] if column.features else None
    if isinstance(x, Numbers):
        values = comparable(x).astype(float, copy=False)
    else:
        values = np.zeros(table.n_rows) if x is None else x.codes.astype(float)
    if column.holes is None or column.holes is values:
        return values
    return np.where(table.missing(j), np.nan, values)
