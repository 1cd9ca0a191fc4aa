"""Given numbers that act as labels, such as the number of a family or a day."""

from __future__ import annotations

import numpy as np
import pandas as pd

from pdmcar._design.adjustment import Adjustment
from pdmcar._types import Bools, Floats, Ints

# Taking a number for a label is always valid, but can cost half of the rows' evidence.
_LEVEL = 0.02


class Keys:
    """The numbers that have many values, and two rows or clusters to each on average."""

    def __init__(self, adjustment: Adjustment) -> None:
        self._adjustments = {frozenset[int](): adjustment}
        self._codes: dict[int, Ints] = {}
        for k, values in enumerate(adjustment.numbers):
            if self._repeats(values, adjustment.n / adjustment.unit / 2):
                self._codes[k] = pd.factorize(values, sort=True)[0]

    def of(self, x: Floats, holes: Bools) -> frozenset[int]:
        """Those at which x jumps from each value to the next, as no curve does."""
        seen = ~holes
        return frozenset(k for k, codes in self._codes.items() if _jumps(x[seen], codes[seen]))

    def adjustment(self, keys: frozenset[int]) -> Adjustment:
        """With a level for each value of these numbers."""
        if keys not in self._adjustments:
            self._adjustments[keys] = self._adjustments[frozenset()].with_labels(keys)
        return self._adjustments[keys]

    @staticmethod
    def _repeats(values: Floats, most: float) -> bool:
        # With two rows to a value, a quarter of the rows already holds some ties.
        some = values[: len(values) // 4 + 100]
        return len(pd.unique(some)) < len(some) and len(pd.unique(values)) <= most


def _jumps(x: Floats, codes: Ints) -> bool:
    """The F test of the values, within runs of five neighbouring ones."""
    from scipy.special import fdtrc  # slow to import

    (by_value, values), (by_run, runs) = (_within(x, groups) for groups in (codes, codes // 5))
    between, within = values - runs, len(x) - values
    if between <= 0 or within <= 0 or by_run <= by_value:
        return False
    ratio = (by_run - by_value) / between / max(by_value / within, 1e-12 * by_run)
    return bool(fdtrc(between, within, ratio) < _LEVEL)


def _within(x: Floats, groups: Ints) -> tuple[float, int]:
    """The sum of squares within the groups, and their number."""
    sizes = np.bincount(groups)
    left = x - (np.bincount(groups, x) / np.maximum(sizes, 1))[groups]
    return float(left @ left), int(np.count_nonzero(sizes))
