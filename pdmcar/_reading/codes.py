"""Numbers that probably stand for a missing value."""

from __future__ import annotations

import re

import numpy as np

from pdmcar._types import Array

NETCDF_FILLS = {"f": 9.969209968386869e36, "i2": -32767, "i4": -2147483647, "u2": 65535}

_MOST_CODES = 4
_NINES = re.compile(r"9+[6-9](\.9+)?|9\.9+|7{2,}|8{2,}|6{3,}|[89]")
_LIMITS = {32767, 32768, 65535, 2147483647, 2147483648, 4294967295}


def likely_codes(values: Array) -> list[float]:
    if len(values) < 10:
        return []
    low, high = float(values.min()), float(values.max())
    ends = [sign for sign, end in ((-1, low), (1, high)) if sign * end > 0 and _is_code(end)]
    if not ends or not np.isfinite([low, high]).all():
        return []
    distinct, counts = np.unique(values, return_counts=True)
    # float32's -999.9 is pasted as it was typed.
    found = [x for sign in ends for x in _pile(distinct[::sign], counts[::sign], sign)]
    return sorted(int(x) if x % 1 == 0 and abs(x) < 1e15 else float(str(x)) for x in found)


def _pile(values: Array, counts: Array, sign: int) -> list[float]:
    """The codes at the end of these ordered values, if a gap sets them apart."""
    outward = sign * values.astype(float)
    for k in range(1, min(_MOST_CODES, len(values) - 2) + 1):
        code, rest = outward[-k], outward[:-k]
        if code <= 0 or not _is_code(float(values[-k])):
            break
        if sign < 0 and rest[-1] <= 0:
            # The only negative values. A scale that runs through -1 or -9 has no gap before it.
            apart = len(rest) >= 5 and code - rest[-1] > 4 * np.median(np.diff(rest))
        else:
            body = rest[np.searchsorted(np.cumsum(counts[:-k]), 0.02 * counts[:-k].sum()) :]
            is_round = code < 10 or not (_NINES.fullmatch(f"{code:.7g}") or code > 32_000)
            apart = code - rest[-1] > (3 if is_round else 1) * (rest[-1] - body[0])
        if apart and counts[-k:].sum() >= (1 if code > 900 and code % 100 else 3):
            return list(values[-k:])
    return []


def _is_code(value: float) -> bool:
    size = abs(value)
    if size % 1 and size < 9:
        return False
    if size >= 1e20 or size in _LIMITS or _NINES.fullmatch(f"{size:.{15 if size > 1e6 else 7}g}"):
        return True
    return value < 0 and size % 1 == 0 and (size < 10 or size % 100 == 0)
