"""Numbers that probably stand for a missing value.

A code is a value that codebooks use (-1, 9, 77, -999, ...), at one end of its column, with a gap
between it and the other values. Columns support each other: where the gap alone leaves doubt, a
value counts if it is a code elsewhere in the table. Zero is a code only far below a measurement.
"""

from __future__ import annotations

import re
from collections import Counter
from collections.abc import Iterator, Mapping
from enum import Enum
from typing import NamedTuple

import numpy as np

from pdmcar._types import Array, Floats

_NINES = re.compile(r"9+[5-9](\.9+)?|9\.9+|7{2,}|8{2,}|6{2,}|5{3,}|[789]")
_LIMITS = {32767, 32768, 65535, 2147483647, 2147483648, 4294967295}
_HUGE = 1e20  # from here on, fill values such as 1e20 and 9.97e36 have no common spelling
_PLAIN = (7, 8)  # without a 9 beyond them, these are often mere levels
_LEAST_ROWS = 10
_MOST_CODES = 9  # at one end of a column: -1 to -9
_ENDS = 64  # distinct values at each end that are kept one by one
_CHANCE = 0.01  # that real values would leave the gap before a code empty
_CLIFF = 3  # a value this many times rarer than its neighbour may be off the scale
_MEASURED = 20  # distinct values, which are more than a scale has
_WIDEST = 12  # the ratio of the ends of a measurement that cannot come near zero
_BATTERY = 3  # columns in which the same doubtful value is no coincidence


class Frequencies(NamedTuple):
    """A column's distinct values in order, and their rows: exact at the ends, coarse between."""

    values: Array
    counts: Array

    @classmethod
    def of(cls, values: Array) -> Frequencies:
        """Only the range, if neither end is spelled like a code, which spares the sorting."""
        if not len(values):
            return cls(values, np.zeros(0, dtype=int))
        ends = np.array([values.min(), values.max()])
        low, high = ends.tolist()
        may_be_coded = (low < 0 and _is_code(low)) or _is_code(high)
        if low == 0 < high:
            least = values[values > 0].min()
            may_be_coded |= least != 1 and least > high / _WIDEST
            ends = np.unique(np.append(ends, least))
        if may_be_coded:
            return cls(*np.unique(values, return_counts=True))._thinned()
        return cls(ends, np.ones(len(ends), dtype=int))

    def merge(self, other: Frequencies) -> Frequencies:
        values, place = np.unique(np.r_[self.values, other.values], return_inverse=True)
        return Frequencies(values, np.bincount(place, np.r_[self.counts, other.counts]))._thinned()

    def without(self, codes: set[float]) -> Frequencies:
        kept = ~np.isin(self.values, list(codes))
        return Frequencies(self.values[kept], self.counts[kept])

    def _thinned(self) -> Frequencies:
        n = len(self.values)
        if n <= 4 * _ENDS:
            return self
        between = np.linspace(_ENDS, n - _ENDS, 2 * _ENDS, endpoint=False).astype(int)
        kept = np.r_[:_ENDS, between, n - _ENDS : n]
        return Frequencies(self.values[kept], np.add.reduceat(self.counts, kept))


class _Evidence(Enum):
    SURE = "a gap that real values would not leave"
    GAP = "a gap, before too few rows to tell"
    RARE = "no gap, but negative or ending in 9, and far rarer than their neighbours"


class _Tail(NamedTuple):
    """Values at one end of a column that are all spelled like codes."""

    codes: set[float]
    evidence: _Evidence

    def holds(self, known: set[float]) -> bool:
        """Of 7 and 9 beyond one gap, either vouches for the other."""
        return self.codes <= known if self.evidence is _Evidence.RARE else bool(self.codes & known)


def likely_codes(columns: Mapping[int, Frequencies]) -> dict[int, list[float]]:
    """Each column's codes. Once they are declared, no further ones are found."""
    left = {
        j: column
        for j, column in columns.items()
        if len(column.values) > 2 and column.counts.sum() >= _LEAST_ROWS
    }
    found: dict[int, set[float]] = {}
    known: set[float] = set()
    common = _common_answers(left)
    while True:
        tails = [
            (j, tail)
            for j, column in left.items()
            for tail in _tails(column)
            if tail.evidence is not _Evidence.RARE
            or not tail.codes & common.get(column.values.tobytes(), set())
        ]
        known.update(*(tail.codes for _, tail in tails if tail.evidence is _Evidence.SURE))
        seen = Counter(code for _, code in {(j, c) for j, tail in tails for c in tail.codes})
        known.update(code for code, n_columns in seen.items() if n_columns >= _BATTERY)
        accepted = [(j, tail.codes) for j, tail in tails if tail.holds(known)]
        accepted = accepted or _on_same_scale(left, found)
        if not accepted:
            return {j: _as_typed(found[j], columns[j]) for j in sorted(found)}
        for j, codes in accepted:
            found.setdefault(j, set()).update(codes)
            left[j] = left[j].without(codes)


def _common_answers(columns: Mapping[int, Frequencies]) -> dict[bytes, set[float]]:
    """By scale, the values of over a fifth of some column's rows, which others may seldom use."""
    common: dict[bytes, set[float]] = {}
    for values, counts in columns.values():
        often = values[counts > counts.sum() / 5]
        common.setdefault(values.tobytes(), set()).update(often.tolist())
    return common


def _on_same_scale(
    left: Mapping[int, Frequencies], found: Mapping[int, set[float]]
) -> list[tuple[int, set[float]]]:
    """The columns that hold the very values of a coded one, and some of its codes."""
    scales = {(frozenset(left[j].values.tolist()), frozenset(found[j])) for j in found}
    held = {j: set(column.values.tolist()) for j, column in left.items()} if scales else {}
    return [
        (j, values - scale)
        for j, values in held.items()
        for scale, codes in scales
        if scale < values <= scale | codes
    ]


def _as_typed(codes: set[float], column: Frequencies) -> list[float]:
    """Whole numbers without a point, and float32's -999.9 as it was typed."""
    own = column.values[np.isin(column.values, list(codes))]
    return [int(x) if x % 1 == 0 and abs(x) < 1e15 else float(str(x)) for x in own]


def _tails(column: Frequencies) -> Iterator[_Tail]:
    if len(column.values) < 3 or not np.isfinite(column.values).all():
        return
    if _is_impossible_zero(*column):
        yield _Tail({0.0}, _Evidence.SURE)
    for sign in (-1, 1):
        # Mirrored, so that the end in question is the upper one.
        values, counts = sign * column.values[::sign].astype(float), column.counts[::sign]
        for k in range(1, min(_MOST_CODES, len(values) - 2) + 1):
            if values[-k] <= 0 or not _is_code(sign * values[-k]):
                break
            if evidence := _far_out(values, counts, k, sign) or _off_scale(values, counts, k, sign):
                yield _Tail(set((sign * values[-k:]).tolist()), evidence)


def _is_impossible_zero(values: Array, counts: Array) -> bool:
    """Whether a few zeros lie far below a measurement, as they do in a blood pressure.

    A true zero, such as no wage, is common or has small values next to it.
    """
    if values[0] or len(values) <= _MEASURED or not 3 <= counts[0] <= counts.sum() / 5:
        return False
    rest, rows = values[1:] / float(values[-1]), counts[1:]
    mean = np.average(rest, weights=rows)
    sd = np.sqrt(np.average((rest - mean) ** 2, weights=rows))
    return bool(rest[0] > max(0.3 * mean, 1 / _WIDEST) and mean > 3.5 * sd)


def _far_out(values: Floats, counts: Array, k: int, sign: int) -> _Evidence | None:
    """Whether the gap before the last k values is wide for the spread of the others."""
    code, rest = values[-k], values[:-k]
    gap = code - rest[-1]
    if sign * values[-1] in _PLAIN:
        return None
    if code >= _HUGE:
        is_far = code > _HUGE**0.5 * abs(rest[-1])
    elif sign < 0 and rest[-1] <= 0 and len(rest) >= 5:
        # The only negative values. A scale that runs through -1 or -9 has no gap before it.
        is_far = gap > 4 * np.median(np.diff(rest))
    else:
        spread = rest[-1] - rest[np.searchsorted(np.cumsum(counts), 0.02 * counts[:-k].sum())]
        is_round = code < 10 or not (_NINES.fullmatch(f"{code:.7g}") or code > 32_000)
        is_far = gap > (3 if is_round else 1) * spread
    if not is_far or _is_near(code, gap):
        return None
    # One 999 is telling, but one 99 or one -1000 may be a mere outlier.
    least = 1 if code > 900 and code % 100 else 3
    return _Evidence.SURE if counts[-k:].sum() >= least else _Evidence.GAP


def _off_scale(values: Floats, counts: Array, k: int, sign: int) -> _Evidence | None:
    """Whether the last k values lie off a scale of whole numbers, as 7 and 9 do beside 0 to 3.

    In a tail that thins out, a row beyond the scale's end is at least as likely to take each
    skipped value as a code. All r such rows are then at the k codes with a chance of at most
    (k / (k + skipped)) ** r.
    """
    code, rest, rows = values[-k], values[:-k], counts[-k:].sum()
    if (values % 1).any() or (np.diff(rest[-3:]) != 1).any() or sign * rest[-1] < 0:
        return None
    if sign < 0 and values[-1] == -rest[0]:  # a scale from -2 to 2, with or without its 0
        is_yes_or_no = values.tolist() == [-1, 0, 1]
        return _Evidence.RARE if is_yes_or_no and _CLIFF * rows < counts[:2].min() else None
    is_plain = sign * values[-1] in _PLAIN
    if is_plain and rows > counts.sum() / 5:  # such as 8 cylinders
        return None
    skipped = values[-1] - rest[-1] - k
    if code - rest[-1] <= 1 or _is_near(code, code - rest[-1]):
        is_rare = 2 * rows < counts[:-k][-3:].min() if sign < 0 else _drops_to_9(values, counts, k)
        return _Evidence.RARE if is_rare else None
    ends_abruptly = counts[-k - 1] >= _LEAST_ROWS
    may_stand_alone = not is_plain or (ends_abruptly and skipped > 1)
    if may_stand_alone and (k / (k + skipped)) ** rows <= _CHANCE:
        return _Evidence.SURE
    return _Evidence.GAP if ends_abruptly else None


def _drops_to_9(values: Floats, counts: Array, k: int) -> bool:
    """Whether a scale from 1 ends at a cliff, and the rest up to 9 is too level for a tail."""
    before, last, first = counts[-k - 2 : len(counts) - k + 1]
    is_cliff = last >= 2 * _LEAST_ROWS and last / first > _CLIFF * max(before / last, 1)
    is_level = _CLIFF * counts[-1] >= counts[-k:].max()
    return bool(k > 1 and (values[0], values[-1]) == (1, 9) and is_cliff and is_level)


def _is_near(code: float, gap: float) -> bool:
    """Codebooks may put 98 next to 90, but not 99 next to 95, as a column of years does."""
    return gap <= code / 20


def _is_code(value: float) -> bool:
    size = abs(value)
    if size % 1 and size < 9:
        return False
    if size >= _HUGE or size in _LIMITS or _NINES.fullmatch(f"{size:.{15 if size > 1e6 else 7}g}"):
        return True
    return value < 0 and size % 1 == 0 and (size < 10 or size % 100 == 0)
