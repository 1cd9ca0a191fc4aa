"""The route for so many clusters that their sums are nearly normal."""

from __future__ import annotations

from functools import cached_property

import numpy as np

from pdmcar._calibration.moves.exchange import Exchange
from pdmcar._calibration.routes.route import PValue, Route
from pdmcar._calibration.search.closed import Found
from pdmcar._calibration.search.clustered import ClusterSums, clustered_search, pvalue_of_few
from pdmcar._calibration.search.evidence import FAR_OUT
from pdmcar._types import Floats

# From so many clusters of equal size on, the closed form is about as powerful as the exchanges.
# Unequal ones count as Kish's (Σ n_c)² / Σ n_c², since a giant cluster hides its own variance.
LEAST_CLUSTERS = 150


class ManyClusters(Route):
    """The search with cluster-robust variances, which draws no resample."""

    name = "Many clusters"

    def applies(self) -> bool:
        """Not if all that stands out rests on a few clusters, which only exchanges can judge."""
        test = self.calibration
        if test.requested != "auto" or test.clusters is None:
            return False
        sizes = np.bincount(test.clusters).astype(float)
        if sizes.sum() ** 2 < LEAST_CLUSTERS * (sizes @ sizes):
            return False
        return self._search[0].pvalue < FAR_OUT or pvalue_of_few(test.scores, self._sums) >= FAR_OUT

    def pvalue(self) -> PValue:
        found, inflation = self._search
        basis = "cluster-robust tails in closed form"
        return PValue.of_search(found, self.calibration.scores, basis)._replace(inflation=inflation)

    @property
    def units(self) -> str:
        return Exchange.units

    @cached_property
    def _search(self) -> tuple[Found, Floats]:
        return clustered_search(self.calibration.scores, self._sums)

    @cached_property
    def _sums(self) -> ClusterSums:
        test = self.calibration
        assert test.clusters is not None
        scores, m = test.scores, test.centred_indicators
        x, seen = np.empty((2, len(scores.z), m.shape[1]))
        for block in test.blocks:
            x[block.members], seen[block.members] = block.x, ~block.holes
        share = seen @ m.T / np.maximum(scores.n_observed, 1)[:, None]
        d = 0 if scores.by_column is None else len(scores.correlation)
        return ClusterSums.of(np.ascontiguousarray(x.T), m, share, test.clusters, d)
