"""Numbers that probably stand for a missing value, and declared values that match nothing."""

from __future__ import annotations

import re
from collections.abc import Hashable, Sequence
from typing import NamedTuple

import numpy as np

from pdmcar._encoding.raw import Note, RawColumn
from pdmcar._encoding.table import Numbers, Table
from pdmcar._types import Array
from pdmcar._wording import columns, listing

NETCDF_FILLS = {"f": 9.969209968386869e36, "i2": -32767, "i4": -2147483647, "u2": 65535}

_PROBE = 10_000
_MOST_CODES = 4
_NINES = re.compile(r"9+[6-9](\.9+)?|9\.9+|7{2,}|8{2,}|6{3,}|[89]")
_LIMITS = {32767, 32768, 65535, 2147483647, 2147483648, 4294967295}


class Inspection(NamedTuple):
    """What a look at the values tells of the missing ones. Those of partitions merge."""

    codes: dict[int, list[float]]  # by column
    matched: frozenset[tuple[int, int]]  # a column, and a place in its declared values

    @classmethod
    def of(cls, table: Table) -> Inspection:
        codes, some = {}, slice(None, None, table.n_rows // _PROBE | 1)
        for j, column in enumerate(table.columns):
            x = column.features[0] if column.features else None
            is_plain = isinstance(x, Numbers) and x.kind == "number" and not x.origin
            if is_plain and (found := _codes(x.values[some][~table.missing(j, some)])):  # type: ignore[union-attr]
                codes[j] = found
        matched = ((j, k) for j, column in enumerate(table.columns) for k in column.matched)
        return cls(codes, frozenset(matched))

    def merge(self, other: Inspection) -> Inspection:
        either = sorted({*self.codes, *other.codes})
        codes = {j: sorted({*self.codes.get(j, ()), *other.codes.get(j, ())}) for j in either}
        return Inspection(codes, self.matched | other.matched)

    def notes(self, header: Sequence[RawColumn]) -> list[Note]:
        return self._of_codes([column.label for column in header]) + self._of_unmatched(header)

    def _of_codes(self, labels: Sequence[Hashable]) -> list[Note]:
        if not self.codes:
            return []
        paste = {labels[j]: codes for j, codes in self.codes.items()}
        values = sorted({code for codes in paste.values() for code in codes})
        text = (
            f"In {columns(list(paste), 8)}, {listing(values)} may be a code for a missing value: "
            f"it lies far outside the other values. It was read as a number. If it means "
            f"missing, pass missing_values={paste if len(paste) <= 8 else values!r}."
        )
        return [Note(text, warn=True, kind="code")]

    def _of_unmatched(self, header: Sequence[RawColumn]) -> list[Note]:
        declared = [(j, k) for j, column in enumerate(header) for k in range(len(column.declared))]
        if not declared:
            return []
        for_all = len({repr(column.declared) for column in header}) == 1
        anywhere = {k for _, k in self.matched}
        unmatched = [
            repr(header[j].declared[k]) + ("" if for_all else f" in {columns([header[j].label])}")
            for j, k in declared
            if (k not in anywhere if for_all else (j, k) not in self.matched)
        ]
        text = f"Of missing_values, these matched nothing: {', '.join(dict.fromkeys(unmatched))}."
        return [Note(text)] if unmatched else []


def _codes(values: Array) -> list[float]:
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
