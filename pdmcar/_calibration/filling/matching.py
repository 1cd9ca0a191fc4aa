"""A table with its holes filled, so that its rows can be moved against the holes.

Under MCAR the filled rows should be as good as the observed ones: as variable, as skewed and as
correlated. Means would be none of these, so every fill is a real value from a similar row.
"""

from __future__ import annotations

import numpy as np

from pdmcar._calibration.filling.chain import Blocks, Turn, fill_in_turn
from pdmcar._progress import Progress
from pdmcar._types import Floats, Ints

# The released p-values of calibration="permutation" depend on all of these. The fills only keep
# the columns in step, since `_Swap` makes each column's own permutation exact.
_SWEEPS = 3  # the first cannot yet use the other incomplete columns
_NEIGHBOURS = 5  # donors to draw from, so that no one row fills many
_MOST_DIMENSIONS = 4  # of the predictions that are matched; a k-d tree slows past a few
_MOST_DONORS = 50_000  # more are no nearer to speak of, and cost time


def match_rows(x: Floats, blocks: Blocks, rng: np.random.Generator, progress: Progress) -> None:
    """Fill standardised rows × variables in place, by chained predictive mean matching.

    Each block is copied whole from one donor, so a set of dummies or
    a total and its parts stay consistent.
    """

    def fill(turn: Turn) -> Floats:
        donors = np.flatnonzero(~turn.holes)
        if len(donors) > _MOST_DONORS:
            donors = rng.choice(donors, _MOST_DONORS, replace=False, shuffle=False)
        chosen = donors[_neighbours(*_predict(turn, x[donors]), rng)]
        return x[chosen[:, None], turn.members]

    fill_in_turn(x, blocks, fill, _SWEEPS, progress)


def _predict(turn: Turn, donors: Floats) -> tuple[Floats, Floats]:
    """Ridge predictions of a block for the rows that lack it and for the donors."""
    _, members, known, lacking, products = turn
    p, n, ridge = int(known.sum()), turn.n, turn.ridge
    if not p:
        return np.zeros((len(lacking), 1)), np.zeros((len(donors), 1))
    centre = donors.mean(axis=0)
    products = products - n * np.outer(centre, centre)
    values, vectors = np.linalg.eigh(products[members][:, members])
    kept = values > 1e-9 * values[-1]
    targets = vectors[:, kept] / np.sqrt(values[kept])
    crossed = products[known][:, members] @ targets

    inverse = np.linalg.inv(products[known][:, known] + ridge * np.eye(p))
    slopes = inverse @ crossed
    best = np.linalg.eigh(crossed.T @ slopes)[1][:, -_MOST_DIMENSIONS:]
    weights = np.zeros((len(known), best.shape[1]))
    weights[known] = slopes @ best

    # A donor's own value pulls on its prediction. Taking that pull out, as if the donor had been
    # left out of the fit, makes donors as hard to predict as the rows that they are to fill.
    leverage = min((p - ridge * np.trace(inverse)) / n, 0.9)
    own = donors[:, members] @ (targets @ best)
    offered = (donors @ weights - centre @ weights - leverage * own) / (1 - leverage)
    return lacking @ weights - centre @ weights, offered


def _neighbours(wanted: Floats, offered: Floats, rng: np.random.Generator) -> Ints:
    """For each wanted point, one of its nearest offered points, at random."""
    # Without jitter the same few donors would serve every row of a tie.
    jitter = 1e-6 * float(offered.std()) or 1.0
    wanted = wanted + jitter * rng.random(wanted.shape)
    offered = offered + jitter * rng.random(offered.shape)
    k = min(_NEIGHBOURS, len(offered))
    pick = rng.integers(k, size=len(wanted))
    if offered.shape[1] == 1:
        order = np.argsort(offered[:, 0])
        lowest = np.searchsorted(offered[order, 0], wanted[:, 0]) - rng.integers(
            k // 2, k // 2 + 2, size=len(wanted)
        )
        nearest: Ints = order[np.clip(lowest, 0, len(order) - k) + pick]
        return nearest
    from scipy.spatial import KDTree  # slow to import, and seldom needed

    found = np.asarray(KDTree(offered).query(wanted, k=list(range(1, k + 1)))[1])
    return found[np.arange(len(wanted)), pick]
