"""Clusters: their fill, their exchange, and the test of their sizes, which no exchange can make."""

from __future__ import annotations

from collections.abc import Iterator
from functools import cached_property

import numpy as np

from pdmcar._calibrate.moves import (
    BATCH_CELLS,
    MOST_BATCH,
    Arrays,
    Move,
    Turn,
    batch_sizes,
    fill_in_turn,
)
from pdmcar._calibrate.outcome import Dependence, SumsByKey, contrast
from pdmcar._methods.doubts import Doubt
from pdmcar._numerics import Groups, best_split, chi2_tail, chunks
from pdmcar._progress import Progress
from pdmcar._types import Bools, Floats, Ints

# With fewer clusters the fills and the scale rest on too few to hold the size.
LEAST_CLUSTERS = 10
# A bin of ten has millions of orders, and clusters that are still alike in size.
_BIN = 10


class Exchange(Move):
    """Each cluster's missingness meets the values of another of like size, stretched to fit.

    They are reversed half the time, unless the rows are visits, or else a dependence on the place
    within a cluster could never show. Clusters are exchanged within bins of about ten. The bins
    of a group move in step, so that one table of sums serves every resample.
    """

    unit = "clusters"

    @cached_property
    def sizes(self) -> Ints:
        assert self.timeline.clusters is not None
        return np.bincount(self.timeline.clusters)

    def doubts(self) -> list[Doubt]:
        """A cluster that outweighs all the others together has none to be exchanged with."""
        count, share = len(self.sizes), self.sizes.max() / self.sizes.sum()
        if count < LEAST_CLUSTERS:
            return [Doubt("few-clusters", numbers=(count, LEAST_CLUSTERS))]
        if share > 0.5:
            return [Doubt("giant-cluster", numbers=(share,))]
        return []

    def fill(self, arrays: Arrays, rng: np.random.Generator, progress: Progress) -> None:
        """A regression on the other variables, plus the residual of a row in the same cluster.

        Fills from other clusters would make the completed ones more alike than the observed ones.
        """

        def fill(turn: Turn) -> Floats:
            slopes, donors = turn.slopes(), arrays.x[_donors(turn.holes, self.sizes, rng)]
            filled: Floats = donors[:, turn.members] + (turn.lacking - donors) @ slopes
            return filled

        fill_in_turn(arrays, fill, progress, sweeps=1)

    def scores(self, arrays: Arrays, count: int, rng: np.random.Generator) -> Iterator[Floats]:
        from scipy import sparse  # slow to import

        ways = 1 if self.timeline.visits else 2
        shape = arrays.x.shape[1], arrays.q
        groups = self._groups(ways * _BIN**2 * shape[0] * shape[1], rng)
        table = np.concatenate([sums for g in groups for sums in self._sums(arrays, g, ways)])
        widths = np.array([group.shape[1] for group in groups])
        lengths = np.repeat(widths * ways, widths)
        firsts = np.cumsum(lengths) - lengths
        for size in batch_sizes(count, min(MOST_BATCH, 4 * BATCH_CELLS // table.shape[1]) or 1):
            donors = np.hstack([rng.random((size, w)).argsort(kind="stable") for w in widths])
            picks = firsts + donors * ways + rng.integers(ways, size=donors.shape)
            cells = (
                np.ones(picks.size, table.dtype),
                picks.ravel(),
                np.arange(size + 1) * len(firsts),
            )
            drawn = sparse.csr_array(cells, shape=(size, len(table)))
            yield (drawn @ table).reshape(size, *shape)

    def _groups(
        self, cells: int, rng: np.random.Generator, *, max_groups: int = 8, max_cells: int = 1 << 24
    ) -> list[Ints]:
        """Clusters as bins × places. The smallest clusters fill out a wider bin of their own.

        Each group adds `cells` to the table of sums, which is to stay within `max_cells`.
        """
        by_size = np.lexsort((rng.random(len(self.sizes)), self.sizes))
        odd = min(len(by_size), _BIN + len(by_size) % _BIN)
        bins = by_size[odd:].reshape(-1, _BIN)
        step = max(min(max_cells // cells, max_groups), 1)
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


def _donors(holes: Bools, sizes: Ints, rng: np.random.Generator) -> Ints:
    """For each missing row an observed one: of its own cluster, or else all of one other cluster.

    A gap is mirrored at its nearer edge, so that a long one does not repeat a single value.
    """
    cluster = np.repeat(np.arange(len(sizes)), sizes)
    observed, missing = np.flatnonzero(~holes), np.flatnonzero(holes)
    have = np.bincount(cluster[observed], minlength=len(sizes))
    first = np.cumsum(have) - have
    lender = np.where(have > 0, np.arange(len(sizes)), rng.choice(np.flatnonzero(have), len(sizes)))
    own = cluster[missing]
    after = np.searchsorted(observed, missing)
    has_before, has_after = after > first[own], after < first[own] + have[own]
    back = np.where(has_before, missing - observed[after - 1], len(holes))
    ahead = np.where(has_after, observed[after % len(observed)] - missing, len(holes))
    place = np.where(back <= ahead, after - back, after + ahead - 1) - first[own]
    place = np.where(have[own] > 0, place, missing - (np.cumsum(sizes) - sizes)[own])
    stock = have[lender[own]]
    place %= 2 * stock
    donors: Ints = observed[first[lender[own]] + np.minimum(place, 2 * stock - 1 - place)]
    return donors


# Whether missingness follows a cluster's size


def sums_by_size(clusters: Ints, holes: Bools, m: Floats) -> SumsByKey:
    """From indicators × rows, as they are and centred: M, m², m_c and m_c², summed by size."""
    groups = Groups(clusters)
    used = groups.sizes > 0
    missing, squares, means = groups.sum(holes), groups.sum(m * m), groups.mean(m)
    by_cluster = np.concatenate([missing, squares, means, means**2])
    return SumsByKey.of(groups.sizes[used], by_cluster[:, used])


def size_test(by_size: SumsByKey) -> list[Dependence]:
    """Each indicator against the ranks of the clusters' sizes, with Bonferroni's p-value.

    With r_c the centred rank of cluster c's size and m_c its centred mean of an indicator, the
    score Σ r_c m_c is compared with the largest of three variances: the sandwich Σ r_c² m_c², that
    of permuting the clusters, and that of independent rows, Var(M) Σ r_c² / n_c. The last matters
    when missing values are rare, and no small cluster happens to have one.
    """
    sizes, clusters = by_size.keys, by_size.counts
    if len(sizes) < 2:
        return []
    missing, row_squares, sums, squares = by_size.sums.reshape(4, -1, len(sizes))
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
        rises = bool(score > 0)
        last = best_split(rows, missing[v], higher="above" if rises else "below") or 0
        side = slice(last + 1, None) if rises else slice(last + 1)
        rates, size = contrast(
            missing[v, side].sum(), rows[side].sum(), missing[v].sum(), rows.sum()
        )
        limit = (int(sizes[last]),)
        found.append(Dependence("cluster size", v, pvalue, size, rates, limit, rises=rises))
    return found
