"""The route for so many clusters that their sums are nearly normal."""

from __future__ import annotations

from functools import cached_property

import numpy as np

from pdmcar._calibration.moves.exchange import Exchange
from pdmcar._calibration.routes.route import PValue, Route
from pdmcar._calibration.search.closed import Found
from pdmcar._calibration.search.clustered import ClusterSums, clustered_search, pvalue_of_few
from pdmcar._calibration.search.evidence import FAR_OUT
from pdmcar._calibration.search.scores import Scores
from pdmcar._methods.doubts import Doubt
from pdmcar._types import Floats

# From so many clusters of equal size on, the closed form is about as powerful as the exchanges.
# Unequal ones count as Kish's (Σ n_c)² / Σ n_c², since a giant cluster hides its own variance.
LEAST_CLUSTERS = 150
# A sample of so many rows is exchanged in seconds.
_SAMPLED_ROWS = 100_000


class ManyClusters(Route):
    """The search with cluster-robust variances, which draws no resample."""

    name = "Many clusters"

    def applies(self) -> bool:
        """Where it is in doubt, rows in memory are exchanged. Partitions have no other route."""
        test = self.calibration
        if test.requested != "auto" or test.clusters is None:
            return test.summed is not None
        sizes = np.bincount(test.clusters).astype(float)
        return bool(sizes.sum() ** 2 >= LEAST_CLUSTERS * (sizes @ sizes)) and not self.doubts()

    def pvalue(self) -> PValue:
        found, inflation = self._search
        basis = "cluster-robust tails in closed form"
        refusal = " ".join(f"No check is possible, as {d.cause}. {d.remedy}" for d in self.doubts())
        searched = PValue.of_search(found, self.calibration.scores, basis)
        return searched._replace(inflation=inflation, refusal=refusal)

    def doubts(self) -> list[Doubt]:
        return cluster_doubts(self.calibration.scores, self._sums, self._search[0])

    @property
    def units(self) -> str:
        return Exchange.units

    @cached_property
    def _search(self) -> tuple[Found, Floats]:
        return clustered_search(self.calibration.scores, self._sums)

    @cached_property
    def _sums(self) -> ClusterSums:
        test = self.calibration
        if test.summed:
            return test.summed.sums
        assert test.clusters is not None
        scores, m = test.scores, test.centred_indicators
        x, seen = np.empty((2, len(scores.z), m.shape[1]))
        for block in test.blocks:
            x[block.members], seen[block.members] = block.x, ~block.holes
        share = seen @ m.T / np.maximum(scores.n_observed, 1)[:, None]
        d = 0 if scores.by_column is None else len(scores.correlation)
        return ClusterSums.of(np.ascontiguousarray(x.T), m, share, test.clusters, d)


def cluster_doubts(scores: Scores, sums: ClusterSums, found: Found) -> list[Doubt]:
    """Whether all that stands out rests on a few clusters, which only exchanges can judge."""
    if not pvalue_of_few(scores, sums) < FAR_OUT <= found.pvalue:
        return []
    cause = "a few clusters stand far out, which rows in partitions cannot tell from chance"
    return [Doubt(cause, remedy=exchange_remedy(sums.sizes[1]))]


def exchange_remedy(n_rows: float) -> str:
    remedy = "Rows in memory are tested by exchanging their clusters, so load them with .compute()"
    if n_rows > 2 * _SAMPLED_ROWS:
        remedy += f", or some of them with .sample(frac={_SAMPLED_ROWS / n_rows:.1g}).compute()"
    return f"{remedy}."
