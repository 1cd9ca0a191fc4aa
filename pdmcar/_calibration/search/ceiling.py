"""Fisher's transformation of a pair's score, against the most that the score could be.

If a series wanders slowly, many shifts give a large correlation, and even a perfect rule such as
"missing whenever x is in its top fifth" lies only two or three standard deviations out. But no
shift can do better than a perfect rule. c · artanh(S / c) leaves a small score S as it is, and
stretches one that comes near to its ceiling c.
"""

from __future__ import annotations

import numpy as np

from pdmcar._calibration.arrays import Arrays
from pdmcar._types import Floats, Ints


class Ceilings:
    """Of the first d features of completed rows, which are steps of `width` parallel series."""

    def __init__(self, arrays: Arrays, d: int, width: int) -> None:
        n, self._d = len(arrays.x), d
        low = np.r_[np.zeros((1, d)), np.sort(arrays.x[:, :d], axis=0).cumsum(axis=0)]
        share = arrays.share[arrays.block[:d]]
        observed = n - np.count_nonzero(arrays.holes, axis=0)[arrays.own[:d], None]
        lacking = np.rint(share * observed).astype(np.intp)
        having = observed - lacking

        def least(k: Ints) -> Floats:
            return np.take_along_axis(low.T, k, axis=1)

        def most(k: Ints) -> Floats:
            sums: Floats = low[-1][:, None] - least(n - k)
            return sums

        # By the rearrangement inequality. A few missing values meet the extremes by chance, so
        # the fewer they are, the further off the ceiling is put. So does one gap at an end of the
        # series, which matches any trend perfectly.
        slack = 1 + 1 / np.maximum(np.minimum(lacking, having), 1)
        holes = arrays.holes[:, : arrays.q]
        slack[:, np.count_nonzero(holes[width:] != holes[:-width], axis=0) <= width] = 2
        self._top = slack * ((1 - share) * most(lacking) - share * least(having))
        self._bottom = slack * (share * most(having) - (1 - share) * least(lacking))

    def stretched(self, scores: Floats) -> Floats:
        """Resamples × features × indicators."""
        plain = scores[:, : self._d]
        ceiling = np.maximum(np.where(plain > 0, self._top, self._bottom), 1e-9)
        stretched = ceiling * np.arctanh((plain / ceiling).clip(-0.999999, 0.999999))
        return np.concatenate([stretched, scores[:, self._d :]], axis=1)
