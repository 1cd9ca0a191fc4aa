"""The search without resampling: tails of the permutation distribution from its cumulants.

Each approximation errs towards a larger p-value, and the cost does not grow with the rows.
"""

from __future__ import annotations

import math

import numpy as np

from pdmcar._calibrate.evidence import Evidence, Found, Shares, by_test, log_tail
from pdmcar._calibrate.features import Family
from pdmcar._calibrate.scores import Scores, shrunk_squares, sum_weights
from pdmcar._numerics import chi2_tail, chunks
from pdmcar._types import Floats

# A pair that rests on few rows can seldom be significant, so it gets less of the level: its weight
# is min(V / 12, 1) / (1 + (3 γ)²), with V its score's variance. Equal weights cost 3 to 4 points
# of power on real tables. The floor keeps a rare pair within reach of strong evidence.
_FULL_VARIANCE, _SKEW_DAMPING, _LEAST_WEIGHT = 12, 3, 0.03
# `shrunk_squares` leaves a z with a variance of about 1 / (1 + 0.4 γ). Taking that for 1 costs a
# point of power against several causes.
_VARIANCE_LOSS = 0.4
# Yates's half step. Without it the tail of a rare count is up to twice the one that is reported.
_CONTINUITY = 0.5
_SMALLEST = 1e-300


def closed_search(
    scores: Scores, crossed: Floats | None = None, shown: Scores | None = None
) -> Found:
    """For rows that are not independent, `scores` has robust z, and `shown` the plain ones.

    `crossed` then has the correlations of the robust z: indicators × variables × variables.
    """
    families, tests = scores.families.members, []
    weights = [_weights(scores, family) for family in families]
    of_columns = np.maximum(weights[0].max(axis=0), _LEAST_WEIGHT)
    shares = Shares(scores, weights, of_columns)
    within, best = np.full((2, scores.z.shape[1]), -np.inf)
    for family, weight, counts in zip(families, weights, shares.counts, strict=True):
        part = family.features
        tail = _log_tails(scores.z[part], scores.gamma[part], family.df)
        weighted = np.log(np.maximum(weight, _SMALLEST, dtype=float)) - tail
        strength = weighted - min(shares.log_factor[family.name], 700.0)
        tests.append((strength, np.exp(tail), _sidak(strength)))
        best = np.maximum(best, strength.max(axis=0))
        factor = np.maximum(counts, _LEAST_WEIGHT) / shares.share[family.name]
        within = np.maximum(within, weighted.max(axis=0) - np.log(factor))

    columns, table = _sums(scores, crossed)
    columns = np.where(shares.summed, -np.log(np.maximum(columns, _SMALLEST)), -np.inf)
    best = np.maximum(best, columns + np.log(of_columns) - shares.log_factor["columns"])
    within = np.maximum(within, columns + np.log(shares.share["columns"] or 1.0))
    of_table = -math.log(max(table, _SMALLEST)) - float(shares.log_factor["table"])
    overall = max(float(best.max()), of_table)
    tested = (scores.sd > 0).any(axis=0)
    by_column = best, np.where(tested, _sidak(within), 1.0), np.where(tested, _sidak(best), 1.0)
    evidence = Evidence.of_families(shown or scores, tests, by_column)
    return Found(float(_sidak(np.array(overall))), overall, evidence)


def pair_tails(z: Floats, gamma: Floats, df: int = 1) -> Floats:
    """log p, by the χ² tail of the Poisson deviance. One step of that count moves z by γ."""
    squares = shrunk_squares(np.maximum(np.abs(z) - _CONTINUITY * gamma, 0.0), gamma)
    return log_tail(by_test(squares, df), df)


def _weights(scores: Scores, family: Family) -> Floats:
    """For the weighted Bonferroni rule. They depend on the margins alone, not on any score."""
    sd, gamma = (a[family.features][:: family.df] for a in (scores.sd, scores.gamma))
    weights: Floats = np.maximum(
        np.minimum(sd**2 / _FULL_VARIANCE, 1) / (1 + (_SKEW_DAMPING * gamma) ** 2), _LEAST_WEIGHT
    )
    return np.where(by_test(scores.sd[family.features], family.df) > 0, weights, 0.0)


def _log_tails(z: Floats, gamma: Floats, df: int) -> Floats:
    tails = np.empty((len(z) // df, z.shape[1]))
    for v in chunks(z.shape[1], (1 << 18) // len(z)):
        tails[:, v] = pair_tails(z[:, v], gamma[:, v], df)
    return tails


def _sidak(strength: Floats) -> Floats:
    """Šidák's 1 - exp(-p) of the Bonferroni p-value p = exp(-strength), for many tests."""
    pvalue: Floats = -np.expm1(-np.exp(np.minimum(-strength, 50.0)))
    return pvalue


def _sums(scores: Scores, by_column: Floats | None) -> tuple[Floats, float]:
    """The p-values of each column's sum of squares, and of the table's."""
    part = scores.families.members[0].features
    used = (scores.sd[part] > 0).astype(float)
    shrunk = shrunk_squares(scores.z[part], scores.gamma[part]) * used
    covariance, squares, count = scores.covariance, shrunk.sum(axis=0), used.sum(axis=0)
    crossed, largest = covariance**2 @ used, _largest_eigenvalue(covariance)
    if by_column is None and scores.by_column is not None:
        by_column = scores.correlation * scores.by_column()
    if by_column is not None:
        gamma = scores.gamma[part]
        weight = used * sum_weights(gamma)
        y = np.copysign(np.sqrt(shrunk), scores.z[part]) * weight
        columns = _ridge_tails(y, weight / np.sqrt(1 + _VARIANCE_LOSS * gamma), by_column)
    else:
        columns = _sum_tail(squares, count, (used * crossed).sum(axis=0), largest)
    spread = np.sum(used * (crossed @ scores.indicators**2))
    largest *= _largest_eigenvalue(scores.indicators)
    return columns, float(_sum_tail(squares.sum(), count.sum(), spread, largest))


def _ridge_tails(y: Floats, sd: Floats, correlation: Floats) -> Floats:
    """P-values of y' (C + I)⁻¹ y in each column, where y has the covariance C.

    The form is a weighted sum of χ²₁ variables. It is compared with the shifted and scaled χ² that
    has the same three cumulants (Pearson, 1959).
    """
    values, vectors = np.linalg.eigh(correlation * sd.T[:, None, :] * sd.T[:, :, None])
    values = values.clip(min=0.0)
    forms = ((y.T[:, None, :] @ vectors)[:, 0] ** 2 / (1 + values)).sum(axis=1)
    c1, c2, c3 = (((values / (1 + values)) ** k).sum(axis=1).clip(min=1e-9) for k in (1, 2, 3))
    df = c2**3 / c3**2
    return chi2_tail(np.maximum((forms - c1) * c2 / c3 + df, 0.0), df)


def _sum_tail(total: Floats, mean: Floats, spread: Floats, largest: float) -> Floats:
    """P(Σ λ_k χ²₁ ≥ total), given Σ λ and Σ λ², as if every λ were the largest or tiny."""
    spread = np.maximum(spread, 1.0)
    scale = np.minimum(largest, np.sqrt(spread))
    df = spread / scale**2
    return np.where(mean > 0, chi2_tail(np.maximum((total - mean) / scale + df, 0.0), df), 1.0)


def _largest_eigenvalue(matrix: Floats) -> float:
    """By power iteration if the matrix is large."""
    if len(matrix) <= 100:
        return float(np.linalg.eigvalsh(matrix)[-1])
    vector = np.cos(np.arange(len(matrix)))
    for _ in range(30):
        vector = matrix @ (vector / np.linalg.norm(vector))
    return float(np.linalg.norm(vector))
