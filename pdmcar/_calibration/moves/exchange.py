"""Exchanges of whole clusters, for rows that belong together."""

from __future__ import annotations

from collections.abc import Iterator
from functools import cached_property

import numpy as np

from pdmcar._calibration.arrays import Arrays
from pdmcar._calibration.filling.clusters import fill_within_clusters
from pdmcar._calibration.moves.move import BATCH_CELLS, MOST_BATCH, Move, batch_sizes
from pdmcar._chunks import chunks
from pdmcar._methods.doubts import Doubt
from pdmcar._progress import Progress
from pdmcar._types import Floats, Ints

# With fewer clusters the fills and the scale rest on too few to hold the size.
LEAST_CLUSTERS = 10
# The released p-values of calibration="permutation" with clusters depend on these three. A bin
# of ten has millions of orders, and clusters that are still alike in size. The table of sums grows
# with the groups, so they are fewer if it would pass so many numbers.
_BIN, _MOST_GROUPS, _MOST_CELLS = 10, 8, 1 << 24


class Exchange(Move):
    """Each cluster's missingness meets the values of another of like size, stretched to fit.

    They are reversed half the time, unless the rows are visits, or else a dependence on the place
    within a cluster could never show. Clusters are exchanged within bins of about ten. The bins
    of a group move in step, so that one table of sums serves every resample.
    """

    calibration = "permutation"
    noun = "cluster permutation"
    units = "clusters that differ in it"
    keeps_empty_rows = True

    @property
    def order(self) -> Ints | None:
        return self.table.timeline.order

    @cached_property
    def sizes(self) -> Ints:
        assert self.table.timeline.clusters is not None
        return np.bincount(self.table.timeline.clusters)

    def doubts(self) -> list[Doubt]:
        """A cluster that outweighs all the others together has none to be exchanged with."""
        count, share = len(self.sizes), self.sizes.max() / self.sizes.sum()
        remedy = "Name smaller clusters, or pass these as given= to test within them."
        if count < LEAST_CLUSTERS:
            cause = f"there are too few clusters: {count}, where {LEAST_CLUSTERS} are needed"
            return [Doubt(cause, remedy=remedy)]
        if share > 0.5:
            remedy = "Name smaller clusters, or test that one apart from the others."
            return [Doubt(f"one cluster holds {share:.0%} of the rows", remedy=remedy)]
        return []

    def fill(self, arrays: Arrays, rng: np.random.Generator, progress: Progress) -> None:
        fill_within_clusters(arrays.x, arrays.gaps, self.sizes, rng, progress)

    def scores(self, arrays: Arrays, count: int, rng: np.random.Generator) -> Iterator[Floats]:
        from scipy import sparse  # slow to import

        ways = 1 if self.table.timeline.visits else 2
        shape = arrays.x.shape[1], arrays.q
        groups = self._groups(_MOST_CELLS // (ways * _BIN**2 * shape[0] * shape[1]), rng)
        table = np.concatenate([sums for g in groups for sums in self._sums(arrays, g, ways)])
        widths = np.array([group.shape[1] for group in groups])
        lengths = np.repeat(widths * ways, widths)
        firsts = np.cumsum(lengths) - lengths
        for size in batch_sizes(count, min(MOST_BATCH, 4 * BATCH_CELLS // table.shape[1]) or 1):
            donors = np.hstack([rng.random((size, w)).argsort(axis=1) for w in widths])
            picks = firsts + donors * ways + rng.integers(ways, size=donors.shape)
            cells = (
                np.ones(picks.size, table.dtype),
                picks.ravel(),
                np.arange(size + 1) * len(firsts),
            )
            drawn = sparse.csr_array(cells, shape=(size, len(table)))
            yield (drawn @ table).reshape(size, *shape)

    def _groups(self, room: int, rng: np.random.Generator) -> list[Ints]:
        """Clusters as bins × places. The smallest clusters fill out a wider bin of their own."""
        by_size = np.lexsort((rng.random(len(self.sizes)), self.sizes))
        odd = min(len(by_size), _BIN + len(by_size) % _BIN)
        bins = by_size[odd:].reshape(-1, _BIN)
        step = max(min(room, _MOST_GROUPS), 1)
        return [by_size[None, :odd], *(bins[k::step] for k in range(min(step, len(bins))))]

    def _sums(self, arrays: Arrays, bins: Ints, ways: int) -> Iterator[Floats]:
        """For each place in the bins, its part of the scores under each donor and direction."""
        sizes, q = self.sizes, arrays.q
        starts, share = (np.cumsum(sizes) - sizes)[bins], arrays.share[arrays.block].T[:, None]
        sizes, d, variants = sizes[bins], arrays.x.shape[1], bins.shape[1] * ways
        for own, first in zip(sizes.T, starts.T, strict=True):
            in_bin = np.repeat(np.arange(len(own)), own)
            place = np.arange(len(in_bin)) - (np.cumsum(own) - own)[in_bin]
            sums = np.zeros((q + 1, variants * d))
            for part in chunks(len(place), max(BATCH_CELLS // 4 // (variants * d), 16)):
                b, at = in_bin[part], place[part]
                along = (((at + 0.5) / own[b])[:, None] * sizes[b]).astype(np.intp)
                sources = np.stack([along, sizes[b] - 1 - along][:ways], 2) + starts[b, :, None]
                holes = arrays.holes[first[b] + at]
                values = arrays.x.take(sources.reshape(len(b), -1), axis=0)
                values *= ~holes[:, None, arrays.own]
                targets = holes[:, : q + 1].astype(float)
                targets[:, q] = 1.0
                sums += targets.T @ values.reshape(len(b), -1)
            sums = sums.reshape(q + 1, variants, d)
            yield (sums[:q] - share * sums[q]).transpose(1, 2, 0).reshape(variants, -1)
