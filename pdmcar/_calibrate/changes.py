"""What a series adds to the search under shifts: its quick changes, and the ceiling of a score.

A shift keeps a season or a trend, so gaps in summer correlate with heat under many shifts, and
the true alignment does not stand out. With H the filter that takes off a running mean, the score
Σ (H x)(H g) compares the quick changes alone. H is symmetric, so that is Σ (H H x) g, and H H x
can be shifted like any other feature.
"""

from __future__ import annotations

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from pdmcar._calibrate.arrays import Arrays
from pdmcar._calibrate.scores import Scores, skewness_bound
from pdmcar._calibrate.series import Shift
from pdmcar._given.adjustment import Adjustment
from pdmcar._types import Bools, Floats, Ints


class Filter(NamedTuple):
    """The changes of one family's standardised features, once they are clipped to `limits`."""

    family: str
    window: int  # of the running mean, in steps; it takes out the seasons that are longer
    limits: tuple[float, float] = (-np.inf, np.inf)


# The short window sees past a day of hours or a year of weeks, where the long one alone finds
# next to nothing. The long one sees past a year of days, and gains 18 points of power at 1%.
# A series that wanders seldom crosses into its extremes, and its changes elsewhere are only noise.
# So the long window looks at each end alone, from the 60th to the 90th percentile of the ranks,
# which gains 11 of those points.
_FILTERS = (
    Filter("pairs", 9),
    Filter("pairs", 81, (0.35, 1.39)),
    Filter("pairs", 81, (-1.39, -0.35)),
    Filter("curves", 9),
    Filter("curves", 81),
)


class Changes(NamedTuple):
    """The features of a series, followed by their quick changes."""

    scores: Scores
    arrays: Arrays
    excess_sd: Floats  # features × indicators, as `Move.excess_sd`


def with_changes(
    scores: Scores, arrays: Arrays, shift: Shift, adjustment: Adjustment | None
) -> Changes:
    """From completed rows. The effects of any given columns are taken out of the changes again."""
    families, timeline = scores.families, shift.timeline
    filters = [(f, one) for f in families.members for one in _FILTERS if one.family == f.name]
    for family, one in filters:
        families = families.with_copy(family, str(one))
    first, gamma, width = arrays.x.shape[1], [scores.gamma], timeline.width
    x, excess = (
        np.empty((len(arrays.x), families.n_features)),
        np.empty((families.n_features, arrays.q)),
    )
    x[:, :first], excess[:first] = arrays.x, shift.excess_sd(arrays)
    for (family, one), copy in zip(filters, families.members[-len(filters) :], strict=True):
        window = min(one.window, timeline.steps // 2 | 1)
        values = arrays.x[:, family.features].clip(*one.limits)
        values = _standardised(quick_changes(values, window, width))
        holes = _standardised(quick_changes(arrays.holes[:, : arrays.q], window, width))
        gamma.append(_gamma(values, holes))
        x[:, copy.features] = quick_changes(values, window, width)
        excess[copy.features] = shift.excess_sd(arrays, window)

    # Each change is missing where the feature is that it was made from.
    source = np.r_[(slice(0, first), *(family.features for family, _ in filters))]
    blocks: list[tuple[int, Ints]] = [
        (mask, np.flatnonzero(arrays.block[source] == b))
        for b, (mask, _) in enumerate(arrays.blocks)
    ]
    arrays, sd = Arrays(x, arrays.holes, blocks, arrays.share), scores.sd[source]
    z = np.r_[scores.z, np.zeros((len(source) - first, arrays.q))]
    for b, (mask, members) in enumerate(blocks):
        new = members[members >= first]
        if adjustment:
            x[:, new] = adjustment.readjusted(timeline.order, x[:, new], arrays.holes[:, mask])
        sd[new[~x[:, new].any(axis=0)]] = 0.0
        z[new] = x[:, new].T @ arrays.centred(b, slice(None)) / np.where(sd[new], sd[new], np.inf)
    changed = replace(scores, families=families, z=z, sd=sd, n_observed=scores.n_observed[source])
    return Changes(replace(changed, gamma=np.concatenate(gamma)), arrays, excess)


def quick_changes(x: Floats | Bools, window: int, width: int = 1) -> Floats:
    """Rows × variables less their running means over `window` steps, mirrored at the ends."""
    from scipy.ndimage import uniform_filter1d  # slow to import

    steps = np.asarray(x, dtype=float).reshape(len(x) // width, -1)
    changes: Floats = steps - uniform_filter1d(steps, window, axis=0, mode="reflect")
    return changes.reshape(x.shape)


def _standardised(changes: Floats) -> Floats:
    """Changes that are only rounding errors of standardised values become 0."""
    sd = np.sqrt(np.einsum("ij,ij->j", changes, changes) / len(changes))
    changes /= np.where(sd > 1e-9, sd, np.inf)
    return changes


def _gamma(values: Floats, holes: Floats) -> Floats:
    """As under permutations. Steps and long gaps change at a few rows, which meet by chance."""
    n = len(values)
    third, fourth = [], []
    for side in (values, holes):
        squares = side * side
        third.append(np.einsum("ij,ij->j", squares, side) / n)
        fourth.append(np.maximum(np.einsum("ij,ij->j", squares, squares) / n - 3, 0.0))
    return skewness_bound(np.outer(*third) / n**0.5, np.outer(*fourth) / n)


class Ceilings:
    """Fisher's transformation of a pair's score, against the most that the score could be.

    If a series wanders slowly, many shifts give a large correlation, and even a perfect rule such
    as "missing whenever x is in its top fifth" lies only two or three standard deviations out. But
    no shift can do better than a perfect rule. c · artanh(S / c) leaves a small score S as it is,
    and stretches one that comes near to its ceiling c. This is for the first d features.
    """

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
