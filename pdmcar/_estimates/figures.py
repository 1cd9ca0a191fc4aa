"""What a comparison of estimates comes to: its figures by term, and its verdict."""

from __future__ import annotations

from typing import Literal, NamedTuple

import numpy as np

from pdmcar._findings.findings import SIGNIFICANT
from pdmcar._tails import holm
from pdmcar._types import Bools, Floats

# In standard errors. An estimate that is further off leaves its 95% interval less than half a
# chance to cover, so rows that cannot rule that out cannot tell.
TOLERABLE = 2.0

Verdict = Literal["moves", "bounded", "unknown"]


class Figures(NamedTuple):
    """Stored results depend on these names. A term that cannot be tested has a NaN p-value."""

    complete: Floats
    se: Floats
    weighted: Floats
    se_weighted: Floats
    shift: Floats
    pvalue: Floats
    isni: Floats
    c: Floats
    margin: Floats  # half the width of the shift's 95% interval
    quantile: Floats  # the standard errors in half of an estimate's 95% interval

    @property
    def tested(self) -> Bools:
        return ~np.isnan(self.pvalue)

    @property
    def adjusted(self) -> Floats:
        """The p-values by Holm's method, so that many terms raise no more false alarms than one."""
        return holm(self.pvalue)

    @property
    def moved(self) -> Bools:
        return self.adjusted < SIGNIFICANT

    @property
    def bounds(self) -> Floats:
        """The largest shift of each tested term that the rows leave plausible."""
        return np.where(self.tested, np.abs(self.shift) + self.margin, np.nan)

    @property
    def verdict(self) -> Verdict:
        if self.moved.any():
            return "moves"
        is_bounded = self.tested.any() and np.nanmax(self.bounds) <= TOLERABLE
        return "bounded" if is_bounded else "unknown"
