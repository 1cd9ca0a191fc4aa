"""Whether missingness follows a cluster's size. Exchanges stay among clusters of like size.

With r_c the centred rank of cluster c's size and m_c its centred mean of an indicator, the score
Σ r_c m_c is compared with the largest of three variances: the sandwich Σ r_c² m_c², that of
permuting the clusters, and that of independent rows, Var(M) Σ r_c² / n_c. The last matters when
missing values are rare, and no small cluster happens to have one.
"""

from __future__ import annotations

import numpy as np

from pdmcar._calibration.second.structural import Structural, contrast
from pdmcar._moments.tally import Tally
from pdmcar._tails import chi2_tail
from pdmcar._types import Bools, Floats, Ints


def size_tally(clusters: Ints, holes: Bools, m: Floats) -> Tally:
    """By size, from indicators × rows as they are and centred: M, m², m_c and m_c² summed."""
    sizes = np.bincount(clusters)
    missing, squares, sums = (
        np.array([np.bincount(clusters, row) for row in side])[:, sizes > 0]
        for side in (holes, (row * row for row in m), m)
    )
    sizes = sizes[sizes > 0]
    return Tally.of(sizes, np.concatenate([missing, squares, sums / sizes, (sums / sizes) ** 2]))


def by_size(tally: Tally) -> list[Structural]:
    """Each indicator's test, with Bonferroni's p-value."""
    sizes, clusters = tally.keys, tally.counts
    if len(sizes) < 2:
        return []
    missing, row_squares, sums, squares = tally.sums.reshape(4, -1, len(sizes))
    count, rows = clusters.sum(), clusters * sizes
    rank = np.cumsum(clusters) - clusters / 2 - count / 2
    mean = sums.sum(axis=1, keepdims=True) / count
    squares = squares - 2 * mean * sums + mean**2 * clusters
    variance = np.maximum.reduce(
        [
            squares @ rank**2,
            squares.sum(axis=1) * (clusters @ rank**2) / (count - 1),
            row_squares.sum(axis=1) / rows.sum() * (clusters / sizes @ rank**2),
        ]
    )
    tested = np.flatnonzero(variance > 0).tolist()
    found = []
    for v in tested:
        score = sums[v] @ rank
        pvalue = float(chi2_tail(score**2 / variance[v], 1)) * len(tested)
        found.append(Structural(v, "cluster size", *_told(sizes, rows, missing[v], score), pvalue))
    return found


def _told(sizes: Ints, rows: Floats, missing: Floats, score: float) -> tuple[str, float]:
    """Large against small clusters, where they differ most."""
    small, lacking = np.cumsum(rows)[:-1], np.cumsum(missing)[:-1]
    n, total = rows.sum(), missing.sum()
    k = int(
        np.argmax(np.sign(score) * (total / n * small - lacking) / (small * (n - small)) ** 0.5)
    )
    if score > 0:
        which, part = f"more than {sizes[k]:,}", (total - lacking[k], n - small[k])
    else:
        which, part = f"at most {sizes[k]:,}", (lacking[k], small[k])
    rates, size = contrast(*part, total, n)
    return (
        f"is missing more often in clusters of {which} row{'s' * int(sizes[k] > 1)}: {rates}",
        size,
    )
