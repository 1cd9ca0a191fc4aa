"""Exact rules of missingness: a range of a number, some labels, or a stretch of the rows.

A rule is worth the missing values that it holds, less four for each observed one. A correlation
would prefer a proxy with two values to the age that the rule is really about.
"""

from __future__ import annotations

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from pdmcar._table.ranks import distinct_values
from pdmcar._table.table import Table
from pdmcar._types import Array, Bools, Floats, Ints, n_true

AGAINST = 4
_SECOND_CUT = 8  # a rule with two limits must be worth this much more, as one end may be chance
_SAMPLE = 4096


class Range(NamedTuple):
    """The rule holds from `low` to `high`, or else everywhere `beyond` them."""

    low: float
    high: float
    beyond: bool = False

    def holds(self, values: Array) -> Bools:
        within: Bools = (values >= self.low) & (values <= self.high)
        return within ^ self.beyond


def best_range(values: Array, missing: Bools) -> Range:
    """The rule on a number that is worth most: one end of its values, a band, or both ends."""
    distinct, codes = distinct_values(values)
    sums = np.r_[0, np.bincount(codes, _worth(missing)).cumsum()]
    rules = [(0, int(sums.argmax())), (int(sums.argmin()), len(distinct))]
    rules += [_heaviest(sums), _heaviest(-sums)]
    worth = np.array([sums[stop] - sums[start] for start, stop in rules])
    worth[3] = sums[-1] - worth[3]
    worth[2:] -= _SECOND_CUT
    start, stop = rules[best := int(worth.argmax())]
    if start == stop:
        return Range(np.inf, -np.inf)
    return Range(distinct[start], distinct[stop - 1], best == 3)


def densest_stretch(missing: Bools) -> slice:
    """The rows in a row whose missing values most exceed their share, taken on to an end nearby."""
    start, stop = _heaviest(np.r_[0, np.cumsum(missing - missing.mean())])
    gap = 3 * ((stop - start) / n_true(missing[start:stop]) - 1)  # thrice the usual one
    return slice(start * (start > gap), stop if len(missing) - stop > gap else len(missing))


def _heaviest(sums: Floats) -> tuple[int, int]:
    """The stretch with the largest sum, from the cumulative sums (Kadane's algorithm)."""
    stop = int((sums - np.minimum.accumulate(sums)).argmax())
    return int(sums[: stop + 1].argmin()), stop


def _worth(missing: Bools) -> Floats:
    return missing * (1.0 + AGAINST) - AGAINST


class Screen:
    """The worth of each column's best rule on a sample of the rows, to pick a few for all rows."""

    def __init__(self, table: Table) -> None:
        self._table, self._rows = table, slice(None, None, table.n_rows // _SAMPLE | 1)
        self._codes: dict[int, Ints] = {}

    def shares(self, column: int, others: Sequence[int]) -> Floats:
        """As a share of the worth of a rule that holds just the missing values of `column`."""
        missing = self._table.missing(column, self._rows)
        worth, found = _worth(missing), np.zeros(len(others))
        for k, j in enumerate(others):
            by_value = np.bincount(self._coded(j), worth, minlength=2)[1:]
            if self._table.columns[j].is_label:
                found[k] = by_value[by_value > 0].sum()
            else:
                sums = np.concatenate([[0.0], by_value.cumsum()])
                band = (sums - np.minimum.accumulate(sums)).max()
                found[k] = max(band, sums[-1] + (np.maximum.accumulate(sums) - sums).max())
        return found / max(n_true(missing), 1)

    def _coded(self, j: int) -> Ints:
        """The values in their order from 1, and 0 for a missing one."""
        if j not in self._codes:
            x, holes = self._table.columns[j], self._table.missing(j, self._rows)
            values = (x.codes if x.is_label else x.values)[self._rows]
            codes = np.zeros(len(holes), dtype=np.intp)
            codes[~holes] = distinct_values(values[~holes])[1] + 1
            self._codes[j] = codes
        return self._codes[j]
