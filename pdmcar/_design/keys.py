"""Columns whose values say which rows belong together."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np
import pandas as pd

from pdmcar._design.candidates import Candidate
from pdmcar._reading.columns import Labels, Numbers, RawColumn
from pdmcar._types import Bools, Ints

# A key or a time is known in at least this share of the rows.
COVERED = 0.9
# Names of places and institutions are seldom longer.
_MOST_WORDS = 5


def cluster_codes(named: Sequence[RawColumn]) -> Ints:
    """Codes in the order of the keys, so that they do not depend on the order of the rows."""
    clusters = np.zeros(len(named[0].array), dtype=np.intp)
    for column in named:
        codes, keys = pd.factorize(column.array, sort=column.array.dtype.kind != "O")
        if column.array.dtype.kind == "O":
            names = np.array([str(key).strip() for key in keys], dtype=object)
            codes = pd.factorize(names, sort=True)[0][codes]
        clusters = pd.factorize(clusters * len(keys) + codes, sort=True)[0]
    return clusters


def may_be_key(column: Candidate, missing: Bools, least: int) -> bool:
    """Whether a column has `least` values or more, and is neither a remark nor a measurement."""
    x = column.feature
    if isinstance(x, Labels) and len(x.levels) < least:
        return False
    known = column.codes >= 0
    codes = column.codes[known]
    sizes = np.bincount(codes)
    # A remark is mostly absent, mostly the same, or a sentence.
    if (
        not least <= len(sizes) < len(codes)
        or known.mean() < COVERED
        or 2 * sizes.max() > len(codes)
    ):
        return False
    if not isinstance(x, Numbers):
        some = column.raw.array[np.flatnonzero(known)[:: len(codes) // 50 + 1]]
        return bool(np.median([len(str(value).split()) for value in some]) <= _MOST_WORDS)
    steps = np.diff(codes)
    is_together = np.count_nonzero(steps) < 2 * len(sizes)
    if is_together and np.any(steps < 0) and np.any(steps > 0):
        return True
    # Neighbours on a scale lack values alike, and neighbouring ids do not. The correlation of
    # neighbours has a standard error of 1 / √(values), and a table is most often sorted by an id.
    z = np.bincount(codes, missing[known] - missing[known].mean()) / np.sqrt(sizes)
    return bool(z[1:] @ z[:-1] <= (3 if is_together else 2) * (z @ z) / np.sqrt(len(z)))
