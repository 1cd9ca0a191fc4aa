"""Whether rows are alike within groups, and how far that widens a score.

Both rest on A(w) = Σ w_i w_k, the sum over the ordered pairs of different rows that share a group.
It has mean 0 if the centred w are independent. `codes` (n,) give each row's group, from 0 on.
"""

from __future__ import annotations

import math

import numpy as np

from pdmcar._numerics import chi2_tail
from pdmcar._types import Floats, Ints


def alike_pvalue(w: Floats, codes: Ints) -> float:
    """The upper tail of A(w), if each row's sign were drawn at random.

    With S_r a group's sum of w^r, A has the variance 2 Σ (S₂² − S₄) and the third cumulant
    8 Σ (S₂³ − 3 S₂ S₄ + 2 S₆). The tail is that of the χ² which has the same (Pearson, 1959).
    """
    total = _products(w, codes)
    if total <= 0:
        return 1.0
    square = w * w
    fourth = square * square
    s2, s4 = np.bincount(codes, square), np.bincount(codes, fourth)
    variance = 2 * float(s2 @ s2 - fourth.sum())
    # Where every group is one row, or every w is 0, the sums differ by rounding alone.
    if variance <= 1e-12 * square.sum() ** 2 / len(w) or square.mean() < 1e-12:
        return 1.0
    third = 8 * float((s2 * s2 - 3 * s4) @ s2 + 2 * fourth @ square)
    # Pairs of rows alone have no skew, and a χ² of so many degrees of freedom is normal.
    df = 8 / min(max(third**2 / variance**3, 1e-4), 8.0)
    return float(chi2_tail(df + total * math.sqrt(2 * df / variance), df))


def design_effect(x: Floats, e: Floats, codes: Ints, share: float = 1.0) -> float:
    """The factor by which groups widen the variance of Σ x e, for centred x and e (n,).

    It is the larger of two estimates, with P the number of ordered pairs that share a group:

        1 + A(x e) / Σ (x e)²                   the cluster-robust one
        1 + A(x) / Σ x² · A(e) / (P var e)      Kish's, if x and e are independent

    The first holds under any dependence but is noisy, and the second also holds where one group
    has all the missing values. If the rows are a random `share` of a table, each has only that
    share of its group beside it, so what is added to 1 is scaled up. That scales up the sample's
    noise too, so A is then taken two standard errors low.
    """
    sizes, t = np.bincount(codes), x * e
    pairs = float(sizes @ (sizes - 1))
    if not pairs or not t.any():
        return 1.0
    correlation = max(_products(e, codes), 0.0) / pairs / float(e @ e / len(e))
    robust, kish = _added(t, codes, share), _added(x, codes, share) * correlation
    return 1 + max(robust, kish, 0.0)


def _added(w: Floats, codes: Ints, share: float) -> float:
    """A(w) / Σ w² of the whole table."""
    total, square = _products(w, codes), w * w
    if share < 1 and total > 0:
        total -= 2 * math.sqrt(2 * max(_products(square, codes), 0.0) * (1 - share))
    return total / float(square.sum()) / share


def _products(w: Floats, codes: Ints) -> float:
    sums = np.bincount(codes, w)
    return float(sums @ sums - w @ w)
