"""The margin of `margins.of_groups`, from sums that merge across piles of whole clusters."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from pdmcar._findings.impact import Means
from pdmcar._table.table import ALL, Table
from pdmcar._types import Floats, Ints


class ShiftSums(NamedTuple):
    """ψ is a row's influence on a variable's shift, and s is a cluster's sum of ψ."""

    powers: Floats  # Σ ψ², Σ s² and Σ s⁴: 3 × variables
    n_clusters: int

    @classmethod
    def of(cls, means: Means, table: Table, clusters: Ints) -> ShiftSums:
        """`means` are those of the whole table."""
        x, holes = table.read(ALL)
        kept, (center, scale) = ~holes.any(axis=0), table.reference
        mean, mean_kept = ((m - center) / scale for m in (means.mean, means.mean_kept))
        weights, powers = kept / max(means.n_complete, 1), np.zeros((3, len(x)))
        # In place, since Dask's workers give every large array back to the system at once.
        influence = np.empty(table.n_rows)
        for u in np.flatnonzero((means.sd > 0) & (means.n_complete > 0)):
            np.subtract(x[u], mean_kept[u], out=influence)
            influence *= weights
            x[u] -= mean[u]
            x[u] *= ~holes[table.owners[u]]
            x[u] /= means.n[u]
            influence -= x[u]
            squares = np.bincount(clusters, influence) ** 2
            powers[:, u] = influence @ influence, squares.sum(), squares @ squares
            powers[:, u] *= (scale[u] / means.sd[u]) ** np.array([2, 2, 4])
        return cls(powers, int(clusters.max()) + 1)

    def merge(self, other: ShiftSums) -> ShiftSums:
        return ShiftSums(self.powers + other.powers, self.n_clusters + other.n_clusters)

    def margin(self, means: Means) -> Floats:
        from scipy.special import stdtrit  # slow to import

        (alone, total, fourths), count = self.powers, max(self.n_clusters, 2)
        variance = (means.shift_variance + np.maximum(total - alone, 0)) * count / (count - 1)
        df = total**2 / np.maximum(fourths, np.finfo(float).tiny)
        margin: Floats = stdtrit(df.clip(min=2), 0.95) * np.sqrt(variance)
        return margin
