"""Independent rows: their fill, their permutation, and an exact bound that can spare both.

Under MCAR the filled rows should be as good as the observed ones: as variable, as skewed and as
correlated. Means would be none of these, so every fill is a real value from a similar row.

Every sort here is of keys with seeded jitter, and no eigenvector is used, whose sign is arbitrary.
So neither ties nor rounding decide which rows meet, and a seed gives one p-value on any processor.
"""

from __future__ import annotations

import math
from collections.abc import Iterator

import numpy as np

from pdmcar._calibrate.moves import (
    Arrays,
    IncompleteRows,
    Move,
    Turn,
    batch_sizes,
    fill_in_turn,
    rotates_quickly,
    rotations,
)
from pdmcar._calibrate.scores import Scores, shrunk_squares
from pdmcar._numerics import fit_logistic, logistic_loss
from pdmcar._progress import Progress
from pdmcar._types import Bools, Floats, Ints


class Permutation(Move):
    unit = "rows"

    def fill(self, arrays: Arrays, rng: np.random.Generator, progress: Progress) -> None:
        """By chained predictive mean matching.

        Each block is copied whole from one donor, so a set of dummies or a total and its parts stay
        consistent. The first sweep cannot yet use the other incomplete columns.
        """
        fill_in_turn(arrays, lambda turn: _matched(arrays.x, turn, rng), progress, sweeps=3)

    def scores(self, arrays: Arrays, count: int, rng: np.random.Generator) -> Iterator[Floats]:
        x, n = arrays.x, len(arrays.x)
        if rotates_quickly(arrays, n, count):
            # Rotations of rows that stand in random order are random permutations, and they form
            # a group, which is all that a permutation test asks.
            yield from rotations(arrays, rng.permutation(n), 1, count, rng)
            return
        swaps = [_Swap(x, holes, members, rng) for holes, members in arrays.gaps]
        incomplete = IncompleteRows(arrays)
        slot = np.full(n, -1)
        slot[incomplete.rows] = np.arange(len(incomplete.rows))
        for size in batch_sizes(count, incomplete.batch):
            targets = np.tile(np.arange(n), (size, 1))
            sources = rng.permuted(targets, axis=1)
            np.put_along_axis(targets, sources, np.arange(n), axis=1)
            values = x.take(sources[:, incomplete.rows].T, axis=0)
            for swap in swaps:
                resample, target, source = swap(sources, targets)
                used = np.flatnonzero(slot[target] >= 0)[:, None]
                returned = x[source[used], swap.members]
                values[slot[target[used]], resample[used], swap.members] = returned
            yield incomplete.sums(values)


class _Swap:
    """Keeps a block's observed values, and those alone, on the rows where it is observed.

    A permutation sends some filled values to such rows, and as many observed values to missing
    cells. Exchanging the two sets makes the block's own permutation exact, however poor the fills.
    They are matched in the order of the block's first partial least squares variate against the
    other variables, which keeps it in step with those.
    """

    def __init__(self, x: Floats, holes: Bools, members: Ints, rng: np.random.Generator) -> None:
        some = x[:4096]  # enough for a direction
        crossed = np.delete(some[:, members].T @ some, members, axis=1)
        variate = x[:, members] @ _leading_directions(crossed @ crossed.T, 1, rng)[:, 0]
        order = np.argsort(variate + _jitter(variate) * rng.random(len(x)), kind="stable")
        self.members, self._holes = members, np.ascontiguousarray(holes)
        self._filled, self._observed = order[holes[order]], order[~holes[order]]
        self._rank = np.full(len(holes), len(holes), dtype=np.int32)
        self._rank[self._observed] = np.arange(len(self._observed))

    def __call__(self, sources: Ints, targets: Ints) -> tuple[Ints, Ints, Ints]:
        """For each value to put back: its permutation, the row it goes to, the row it is from."""
        landed = targets[:, self._filled]
        needy = ~self._holes[landed]
        spare = np.sort(self._rank[sources[:, self._filled]], axis=1)
        return np.nonzero(needy)[0], landed[needy], self._observed[spare[spare < len(self._holes)]]


# Predictive mean matching


def _matched(
    x: Floats, turn: Turn, rng: np.random.Generator, *, max_donors: int = 50_000
) -> Floats:
    """The block's values in a donor for each row that lacks it. More donors are no nearer."""
    donors = np.flatnonzero(~turn.holes)
    if len(donors) > max_donors:
        donors = rng.choice(donors, max_donors, replace=False, shuffle=False)
    chosen = donors[_neighbours(*_predict(turn, x[donors], rng), rng)]
    return x[chosen[:, None], turn.members]


def _predict(
    turn: Turn, donors: Floats, rng: np.random.Generator, *, max_dimensions: int = 4
) -> tuple[Floats, Floats]:
    """Ridge predictions of a whitened block, for the rows that lack it and for the donors.

    Only its best predicted directions are kept, since a k-d tree slows past a few dimensions.
    """
    _, members, known, lacking, products = turn
    p, n, ridge = int(known.sum()), turn.n, turn.ridge
    if not p:
        return np.zeros((len(lacking), 1)), np.zeros((len(donors), 1))
    centre = donors.mean(axis=0)
    products = products - n * np.outer(centre, centre)
    values, vectors = np.linalg.eigh(products[members][:, members])
    kept = values > 1e-9 * values[-1]
    whitening = vectors[:, kept] / np.sqrt(values[kept]) @ vectors[:, kept].T
    crossed = products[known][:, members] @ whitening

    inverse = np.linalg.inv(products[known][:, known] + ridge * np.eye(p))
    slopes = inverse @ crossed
    best = _leading_directions(crossed.T @ slopes, min(max_dimensions, max(kept.sum(), 1)), rng)
    weights = np.zeros((len(known), best.shape[1]))
    weights[known] = slopes @ best

    # A donor's own value pulls on its prediction. Taking that pull out, as if the donor had been
    # left out of the fit, makes donors as hard to predict as the rows that they are to fill.
    leverage = min((p - ridge * np.trace(inverse)) / n, 0.9)
    own = donors[:, members] @ (whitening @ best)
    offered = (donors @ weights - centre @ weights - leverage * own) / (1 - leverage)
    return lacking @ weights - centre @ weights, offered


def _leading_directions(matrix: Floats, count: int, rng: np.random.Generator) -> Floats:
    """An orthonormal basis near the `count` leading eigenvectors of a covariance matrix.

    It comes from subspace iteration with a seeded start, which rounding cannot flip or rotate as it
    can eigenvectors. The ridge leaves directions without any variance to that start.
    """
    if len(matrix) == 1:
        return np.ones((1, 1))
    matrix = matrix + (1e-3 * np.trace(matrix) + 1e-9) * np.eye(len(matrix))
    basis = rng.normal(size=(len(matrix), count))
    for _ in range(4):
        basis = np.linalg.qr(matrix @ (matrix @ basis))[0]
    return basis


def _jitter(keys: Floats) -> float:
    """Far below any real difference between the keys, and far above their rounding errors."""
    return 1e-6 * max(float(keys.std()), 1e-3)


def _neighbours(wanted: Floats, offered: Floats, rng: np.random.Generator, *, k: int = 5) -> Ints:
    """For each wanted point one of its k nearest offered points, so that no one row fills many."""
    jitter = _jitter(offered)
    wanted = wanted + jitter * rng.random(wanted.shape)
    offered = offered + jitter * rng.random(offered.shape)
    k = min(k, len(offered))
    pick = rng.integers(k, size=len(wanted))
    if offered.shape[1] == 1:
        order = np.argsort(offered[:, 0], kind="stable")
        below = rng.integers(k // 2, k // 2 + 2, size=len(wanted))
        lowest = np.searchsorted(offered[order, 0], wanted[:, 0]) - below
        nearest: Ints = order[np.clip(lowest, 0, len(order) - k) + pick]
        return nearest
    from scipy.spatial import KDTree  # slow to import, and seldom needed

    found = np.asarray(KDTree(offered).query(wanted, k=list(range(1, k + 1)))[1])
    return found[np.arange(len(wanted)), pick]


# The exact bound


def exact_bound(scores: Scores, arrays: Arrays) -> float:
    """Bonferroni's bound over both tails of every pair. Any pair gives one; the best are tried."""
    tried = set()
    for size in (np.abs(scores.z), shrunk_squares(scores.z, scores.gamma)):
        # Sizes that differ only by rounding must tie, so that their places decide between them.
        tried.update(np.argsort(-size.round(6), axis=None, kind="stable")[:2].tolist())
    least = 0.0
    for cell in tried:
        u, v = divmod(cell, arrays.q)
        if scores.sd[u, v]:
            seen = ~arrays.holes[:, arrays.own[u]]
            x = arrays.x[seen, u] * np.sign(scores.z[u, v])
            least = min(least, log_upper_tail(x, arrays.holes[seen, v]))
    return min(math.exp(least) * 2 * int(np.count_nonzero(scores.sd)), 1.0)


def log_upper_tail(x: Floats, drawn: Bools) -> float:
    """At least log P(a random set of as many rows as are `drawn` sums to as much as they do)."""
    # scipy.stats has these tails, but takes longer to import than the whole test takes to run.
    from scipy.special import gammaln, logsumexp

    def log_choose(n: int, k: Floats | int) -> Floats:
        return np.asarray(gammaln(n + 1) - gammaln(k + 1) - gammaln(n - k + 1))

    n, k = len(x), int(drawn.sum())
    high = x == x.max()
    if (high | (x == x.min())).all():  # Fisher's test
        m = int(high.sum())
        hits = np.arange((high & drawn).sum(), min(m, k) + 1, dtype=float)
        return float(
            logsumexp(log_choose(m, hits) + log_choose(n - m, k - hits)) - log_choose(n, k)
        )
    # Under a logistic model with a slope of 0 or more, each such set is at least as likely as
    # the drawn one. So there are at most 1 / its likelihood of them.
    terms = np.array([np.ones(n), x])
    # Any slope gives a valid bound, so a rough fit will do.
    beta = fit_logistic(terms, drawn, shift_tol=np.inf, decrement_tol=0.02).coefficients
    if not beta[1] > 0:
        return 0.0
    return min(logistic_loss(beta @ terms, drawn) - float(log_choose(n, k)), 0.0)


def least_pvalue(counts: Floats) -> float:
    """Patterns of missingness with `counts` of n_k rows have only n! / Π n_k! arrangements."""
    sizes = counts.tolist()
    return math.exp(sum(math.lgamma(k + 1) for k in sizes) - math.lgamma(sum(sizes) + 1))
