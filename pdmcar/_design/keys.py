"""Columns whose values say which rows belong together."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from pdmcar._design.candidates import Candidate
from pdmcar._table.profile import cluster_codes as cluster_codes  # (shim)
from pdmcar._types import Array, Bools, Floats, Ints

# What a finding names as its variable if each value of a key has rows of several kinds.
KIND_OF_ROW = "kind of row"
# A key or a time is known in at least this share of the rows.
COVERED = 0.9
# Groups of unequal size count as fewer, n² / Σ size². This share of those needed must be left.
_EVEN = 0.8
# The counts of neighbouring values correlate above this in most measurements. Those of ids
# seldom do, though they may reach 0.4 where ids were handed out region by region.
_SMOOTH = 0.5
# Values in random order turn at two places in three, and a curve at hardly any.
_TURNS = 1 / 3
# Names of places and institutions are seldom longer.
_MOST_WORDS = 5


def may_be_key(column: Candidate, missing: Bools, least: int, others: Sequence[Array] = ()) -> bool:
    """Whether a column has `least` values or more, and is neither a remark nor a measurement.

    `others` are columns of numbers, some of which may describe its groups.
    """
    x = column.feature
    if x.is_label and len(x.levels) < least:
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
    steps = np.diff(codes)
    is_together = np.count_nonzero(steps) < 2 * len(sizes)
    # Scattered values of which a few take most rows are categories, as occupations are.
    if not is_together and len(codes) ** 2 < _EVEN * least * (sizes @ sizes):
        return False
    if not x.is_number:
        some = column.raw.array[np.flatnonzero(known)[:: len(codes) // 50 + 1]]
        return bool(np.median([len(str(value).split()) for value in some]) <= _MOST_WORDS)
    if is_together and np.any(steps < 0) and np.any(steps > 0):
        return True
    # Neighbours on a scale are alike in what they lack and in how common they are. Ids are not.
    lacking = np.bincount(codes, missing[known] - missing[known].mean()) / np.sqrt(sizes)
    error = 1 / np.sqrt(len(sizes))  # of a correlation
    alike = _smoothness(lacking)
    if is_together or alike > 3 * error:
        return bool(alike <= 3 * error)
    common = _smoothness(np.log(sizes) - np.log(sizes).mean())
    if alike <= 2 * error and common <= max(2 * error, _SMOOTH):
        return True
    return _has_own_column(column.codes, others)


def _has_own_column(codes: Ints, others: Sequence[Array]) -> bool:
    """Whether a column is constant within the groups, as a town's tax is, and jumps between them.

    One that is computed from a measurement, such as its square, rises or falls with it.
    """
    rows = np.flatnonzero(codes >= 0)
    codes = codes[rows]
    one = np.empty(codes.max() + 1, dtype=np.intp)
    one[codes] = rows
    partners, some = one[codes], slice(None, None, len(rows) // 50 + 1)
    for x in others:
        if np.all(x[rows[some]] == x[partners[some]]) and np.all(x[rows] == x[partners]):
            steps = np.diff(x[one].astype(float))
            turns = np.count_nonzero(np.diff(np.sign(steps[steps != 0])))
            if turns > _TURNS * len(one):
                return True
    return False


def _smoothness(centred: Floats) -> float:
    """The correlation of neighbours."""
    total = float(centred @ centred)
    return float(centred[1:] @ centred[:-1]) / total if total > 1e-12 else 0.0
