"""Adjusting again what a filter in time has made of a residual.

A residual is orthogonal to the given columns' effects, but its quick changes are not: they take in
the fitted values of its neighbours, which meet the effects on the missingness in the same rows.
"""

from __future__ import annotations

import numpy as np

from pdmcar._design.adjustment import Adjustment
from pdmcar._types import Bools, Floats, Ints


def readjusted(adjustment: Adjustment, order: Ints | None, x: Floats, holes: Bools) -> Floats:
    """Rows × features, with all the rows in `order`. What was filled in at the holes stays."""
    back = slice(None) if order is None else np.argsort(order)
    left = adjustment.residuals(x[back].T, holes[back]).T
    return np.where(holes[:, None], x, left if order is None else left[order])
