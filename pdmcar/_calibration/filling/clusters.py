"""Clusters with their missing values filled, so that they can be exchanged.

Fills from other clusters would make the completed clusters more alike than the observed ones.
"""

from __future__ import annotations

import numpy as np

from pdmcar._calibration.filling.chain import Blocks, Turn, fill_in_turn
from pdmcar._progress import Progress
from pdmcar._types import Bools, Floats, Ints


def fill_within_clusters(
    x: Floats, blocks: Blocks, sizes: Ints, rng: np.random.Generator, progress: Progress
) -> None:
    """Fill rows × variables in place: a regression on the others, plus a neighbour's residual."""

    def fill(turn: Turn) -> Floats:
        slopes, donors = turn.slopes(), x[_donors(turn.holes, sizes, rng)]
        filled: Floats = donors[:, turn.members] + (turn.lacking - donors) @ slopes
        return filled

    fill_in_turn(x, blocks, fill, 1, progress)


def _donors(holes: Bools, sizes: Ints, rng: np.random.Generator) -> Ints:
    """For each missing row an observed one: of its own cluster, or else all of one other cluster.

    A gap is mirrored at its nearer edge, so that a long one does not repeat a single value.
    """
    cluster = np.repeat(np.arange(len(sizes)), sizes)
    observed, missing = np.flatnonzero(~holes), np.flatnonzero(holes)
    have = np.bincount(cluster[observed], minlength=len(sizes))
    first = np.cumsum(have) - have
    lender = np.where(have > 0, np.arange(len(sizes)), rng.choice(np.flatnonzero(have), len(sizes)))
    own = cluster[missing]
    after = np.searchsorted(observed, missing)
    has_before, has_after = after > first[own], after < first[own] + have[own]
    back = np.where(has_before, missing - observed[after - 1], len(holes))
    ahead = np.where(has_after, observed[after % len(observed)] - missing, len(holes))
    place = np.where(back <= ahead, after - back, after + ahead - 1) - first[own]
    place = np.where(have[own] > 0, place, missing - (np.cumsum(sizes) - sizes)[own])
    stock = have[lender[own]]
    place %= 2 * stock
    donors: Ints = observed[first[lender[own]] + np.minimum(place, 2 * stock - 1 - place)]
    return donors
