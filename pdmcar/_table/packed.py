"""Rows as plain numbers, to be sent between processes whatever their columns' dtypes were."""

from __future__ import annotations

import itertools
from collections.abc import Iterable, Sequence
from dataclasses import replace

import numpy as np
from numpy.typing import DTypeLike

from pdmcar._column import Column
from pdmcar._table.sketch import comparable
from pdmcar._table.table import Table
from pdmcar._table.timeline import Timeline
from pdmcar._types import Array, Floats


def packed(table: Table) -> list[Floats]:
    """Each column's numbers or the codes of its labels, with NaN where they are missing."""
    return [_floats(column, table, j) for j, column in enumerate(table.columns)]


def unpacked(values: Floats, like: Table) -> Table:
    """From columns × rows. `like` has the same columns, and need have no rows."""
    columns = []
    for column, x in zip(like.columns, values, strict=True):
        features = tuple(
            replace(feature, values=np.nan_to_num(x, nan=-1).astype(np.intp))
            if feature.is_label
            else replace(feature, values=x, origin=0.0, unit=1.0)
            for feature in column.features
        )
        columns.append(replace(column, holes=np.isnan(x)).with_features(features))
    return Table(columns, Timeline(values.shape[1], timed=False))


def dealt(keys: Array, columns: Sequence[Floats], dtype: DTypeLike, n_piles: int) -> list[bytes]:
    """The rows of each pile. `keys` are hashes of 64 bits, and equal ones go to the same pile."""
    # NumPy sorts small integers by radix, in linear time.
    piles = ((keys >> 32) * np.uint64(n_piles) >> 32).astype(np.min_scalar_type(n_piles))
    order, ends = piles.argsort(kind="stable"), np.cumsum(np.bincount(piles, minlength=n_piles))
    arrays = [keys.take(order), *(x.astype(dtype, copy=False).take(order) for x in columns)]
    return [
        b"".join(x[start:end].data for x in arrays)
        for start, end in itertools.pairwise([0, *ends.tolist()])
    ]


def joined(pieces: Iterable[bytes], n_columns: int, dtype: DTypeLike) -> tuple[Array, Floats]:
    """One pile's keys, and its values as columns × rows, from what each partition has dealt."""
    keys, blocks = [np.empty(0, np.uint64)], [np.empty((n_columns, 0), dtype)]
    for piece in filter(len, pieces):
        n = len(piece) // (8 + n_columns * np.dtype(dtype).itemsize)
        keys.append(np.frombuffer(piece, np.uint64, n))
        blocks.append(np.frombuffer(piece, dtype, offset=8 * n).reshape(n_columns, n))
    return np.concatenate(keys), np.concatenate(blocks, axis=1)


def _floats(column: Column, table: Table, j: int) -> Floats:
    x = column
    if x.is_number:
        values = comparable(x).astype(float, copy=False)
    else:
        values = x.codes.astype(float) if x.is_label else np.zeros(table.n_rows)
    if column.holes is None or column.holes is values:
        return values
    return np.where(table.missing(j), np.nan, values)
