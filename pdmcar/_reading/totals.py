"""A last row that holds the sums, or the means, of the rows above it."""

from __future__ import annotations

from collections.abc import Callable, Iterable
from itertools import repeat

import numpy as np

from pdmcar._types import Floats

_ROUNDING = 0.005  # of a total that was taken before its terms were rounded, or rounded itself
_LEAST_TERMS = 3

# Of a frame that is an abstract of a table: column k's sum and count in the rows that it lacks.
Unseen = Callable[[int], tuple[float, float]]


def nothing_unseen(k: int) -> tuple[float, float]:
    return 0.0, 0.0


def ends_in_totals(
    columns: Iterable[Floats],
    means: bool = False,
    least: int = 1,
    unseen: Iterable[tuple[float, float]] | None = None,
) -> bool:
    """Whether `least` columns, and half of those that have a last value, end in their total.

    The others may hold rates or ids, which do not add up. Missing values are NaN.
    """
    agree = []
    for values, (rest, n_rest) in zip(columns, unseen or repeat((0.0, 0.0)), strict=False):
        terms, last = values[:-1][np.isfinite(values[:-1])], values[-1]
        if np.isfinite(last) and np.count_nonzero(terms) >= _LEAST_TERMS:
            total = (terms.sum() + rest) / (len(terms) + n_rest if means else 1)
            # One term that dwarfs the others is nearly their sum as well.
            is_term = not means and abs(last) <= np.abs(terms).max() * (1 + _ROUNDING)
            agree.append(abs(last - total) <= _ROUNDING * abs(total) and not is_term)
    return bool(sum(agree) >= max(least, len(agree) / 2))
