"""Ways to make holes, after R's missMethods and the paper's Algorithm 1. True marks a hole."""

import math

import numpy as np

from pdmcar._errors import warn
from pdmcar._types import Array, Bools, Ints


def n_holes(n: int, rate: float) -> int:
    """n · rate, with halves rounded to even as R rounds them."""
    return round(n * rate)


def mcar(n: int, rate: float, rng: np.random.Generator) -> Bools:
    return _mask(n, rng.permutation(n)[: n_holes(n, rate)])


def mar_1_to_x(control: Array, rate: float, x: float, rng: np.random.Generator) -> Bools:
    """Holes x times as often where the control is at or above its median as where it is below."""
    n, below = len(control), control < np.median(control)
    low, high = np.flatnonzero(below), np.flatnonzero(~below)
    total = n_holes(n, rate)
    ideal = len(low) * rate * n / (len(low) + x * len(high))

    def distance(in_low: int) -> float:
        if not len(low) or in_low >= total:
            return math.inf
        return abs(in_low / len(low) / ((total - in_low) / len(high)) - 1 / x)

    down, up = math.floor(ideal), math.ceil(ideal)
    in_low = min(up if distance(up) < distance(down) - 1e-12 else down, total)
    if total - in_low > len(high) or in_low > len(low):
        in_low = min(max(in_low, total - len(high)), len(low))
        warn(
            [
                f"rate={rate:g} is too high for x={x:g}: one half of the rows loses every value, "
                f"and the other half the rest, so the ratio of their rates is not 1 to {x:g}."
            ]
        )
    drawn = rng.permutation(low)[:in_low], rng.permutation(high)[: total - in_low]
    return _mask(n, np.concatenate(drawn))


def mar_rank(control: Array, rate: float, rng: np.random.Generator) -> Bools:
    """Rows drawn one by one without replacement, weighted by the control's average rank."""
    _, value, ties = np.unique(control, return_inverse=True, return_counts=True)
    ranks = (np.cumsum(ties) - (ties - 1) / 2)[value]
    # Exponential clocks that run at the speed of the weights ring in the order of such draws.
    order = np.argsort(rng.exponential(size=len(ranks)) / ranks)
    return _mask(len(ranks), order[: n_holes(len(ranks), rate)])


def mnar_censoring(values: Array, rate: float, rng: np.random.Generator) -> Bools:
    """The largest values. Ties are broken at random, so that the order of rows plays no part."""
    n = len(values)
    return _mask(n, np.lexsort((rng.random(n), values))[::-1][: n_holes(n, rate)])


def correlated(control_holes: Bools, rate: float, rho: float, rng: np.random.Generator) -> Bools:
    """Algorithm 1: a row copies the control's indicator with probability rho."""
    copies, fresh = rng.random((2, len(control_holes)))
    return np.where(copies < rho, control_holes, fresh < rate)


def _mask(n: int, rows: Ints) -> Bools:
    mask = np.zeros(n, dtype=bool)
    mask[rows] = True
    return mask
