"""Quick changes of a series, as further features for the search under shifts.

A shift keeps a season or a trend, so gaps in summer correlate with heat under many shifts, and
the true alignment does not stand out. With H the filter that takes off a running mean, the score
Σ (H x)(H g) compares the quick changes alone. H is symmetric, so that is Σ (H H x) g, and H H x
can be shifted like any other feature.
"""

from __future__ import annotations

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from pdmcar._calibration.arrays import Arrays
from pdmcar._calibration.search.scores import Scores, skewness_bound
from pdmcar._types import Floats, Ints


class Look(NamedTuple):
    """The changes of one family's standardised features, once they are clipped to `limits`."""

    family: str
    window: int  # of the running mean, in steps; it takes out the seasons that are longer
    limits: tuple[float, float] = (-np.inf, np.inf)


# The short window sees past a day of hours or a year of weeks, where the long one alone finds
# next to nothing. The long one sees past a year of days, and gains 18 points of power at 1%.
# A series that wanders seldom crosses into its extremes, and its changes elsewhere are only noise.
# So the long window looks at each end alone, from the 60th to the 90th percentile of the ranks,
# which gains 11 of those points (`python -m tests.benchmarks.knobs --suites series`).
LOOKS = (
    Look("pairs", 9),
    Look("pairs", 81, (0.35, 1.39)),
    Look("pairs", 81, (-1.39, -0.35)),
    Look("curves", 9),
    Look("curves", 81),
)


def with_changes(scores: Scores, arrays: Arrays, width: int) -> tuple[Scores, Arrays]:
    """From completed rows, which are steps of `width` parallel series."""
    families = scores.families
    looks = [(f, look) for f in families.members for look in LOOKS if look.family == f.name]
    for family, look in looks:
        families = families.with_copy(family, str(look))
    source = np.r_[tuple(family.features for family, _ in looks)]
    first, gamma = arrays.x.shape[1], [scores.gamma]
    x = np.empty((len(arrays.x), families.n_features))
    x[:, :first] = arrays.x
    for (family, look), copy in zip(looks, families.members[-len(looks) :], strict=True):
        window = min(look.window, len(x) // width // 2 | 1)
        values = arrays.x[:, family.features].clip(*look.limits)
        values = _standardised(quick_changes(values, window, width))
        holes = _standardised(quick_changes(1.0 * arrays.holes[:, : arrays.q], window, width))
        gamma.append(_gamma(values, holes))
        x[:, copy.features] = quick_changes(values, window, width)

    copied = np.r_[np.arange(first), source]
    blocks: list[tuple[int, Ints]] = [
        (mask, np.flatnonzero(arrays.block[copied] == b))
        for b, (mask, _) in enumerate(arrays.blocks)
    ]
    if arrays.readjust:
        for mask, members in blocks:
            new = members[members >= first]
            x[:, new] = arrays.readjust(x[:, new], arrays.holes[:, mask])
    arrays, sd = Arrays(x, arrays.holes, blocks, arrays.share), scores.sd[copied]
    sd[first:][~np.any(x[:, first:], axis=0)] = 0.0
    z = np.r_[scores.z, np.zeros((len(source), arrays.q))]
    for b, (_, members) in enumerate(blocks):
        new = members[members >= first]
        z[new] = x[:, new].T @ arrays.centred(b, slice(None)) / np.where(sd[new], sd[new], np.inf)
    observed = scores.n_observed[copied]
    changed = replace(scores, families=families, z=z, sd=sd, n_observed=observed)
    return replace(changed, gamma=np.concatenate(gamma)), arrays


def quick_changes(x: Floats, window: int, width: int = 1) -> Floats:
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
