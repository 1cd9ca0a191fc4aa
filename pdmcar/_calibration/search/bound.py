"""An exact upper bound on the p-value, from the strongest pairs of independent rows."""

from __future__ import annotations

import math

import numpy as np

from pdmcar._calibration.arrays import Arrays
from pdmcar._calibration.search.scores import Scores, shrunk_squares
from pdmcar._types import Bools, Floats

_NEWTON_STEPS = 30  # any step gives a valid bound, and a perfect rule never converges


def exact_bound(scores: Scores, arrays: Arrays) -> float:
    """Bonferroni's bound over both tails of every pair. Any pair gives one; the best are tried."""
    sizes = np.abs(scores.z), shrunk_squares(scores.z, scores.gamma)
    least = 0.0
    for cell in {int(cell) for size in sizes for cell in np.argsort(-size, axis=None)[:2]}:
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
    return min(-_log_likelihood(x, drawn) - float(log_choose(n, k)), 0.0)


def _log_likelihood(x: Floats, y: Bools) -> float:
    """Nearly the most of a logistic regression of y on x, by Newton's steps, halved if need be."""
    terms = np.column_stack([np.ones(len(x)), x])

    def at(beta: Floats) -> float:
        return -float(np.logaddexp(0, np.where(y, -1, 1) * (terms @ beta)).sum())

    beta = np.array([math.log(y.mean() / (1 - y.mean())), 0.0])
    best, length = at(beta), 1.0
    for _ in range(_NEWTON_STEPS):
        chance = 0.5 + 0.5 * np.tanh(terms @ beta / 2)
        curvature = terms.T * (chance * (1 - chance)) @ terms + 1e-9 * np.eye(2)
        trial = beta + length * np.linalg.solve(curvature, terms.T @ (y - chance))
        gain = at(trial) - best
        if gain < 0 or trial[1] < 0:
            length /= 2
            continue
        beta, best, length = trial, best + gain, 1.0
        if gain < 0.01:
            break
    return best
