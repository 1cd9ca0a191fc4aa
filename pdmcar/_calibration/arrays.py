"""A sample's rows as dense arrays, ready to be completed and moved."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from pdmcar._methods.omega.correlation import Correlation
from pdmcar._moments.sample import Sample
from pdmcar._table.table import Table
from pdmcar._types import Bools, Floats, Ints, Rows


class Block(NamedTuple):
    """Some features that share their missing values."""

    holes: Bools
    members: Ints
    x: Floats  # features × rows: standardised, and 0 where missing


def standardised(table: Table, sample: Sample) -> Iterator[Block]:
    """The sample's own variables, one at a time."""
    for k, u in enumerate(sample.variables.tolist()):
        x, holes = table.values(u)
        mean = (table.reference.center[u] - x.origin) / x.unit
        shifted = np.subtract(np.where(holes, 0, x.values), mean, dtype=float)
        z = (shifted * (x.unit / table.reference.scale[u]) - sample.mean[k]) / sample.sd[k]
        yield Block(holes, np.array([k]), np.where(holes, 0.0, z)[None])


@dataclass(eq=False)
class Arrays:
    """Values x against indicators M. A score is Σ x_u g_uv, with g from `centred`."""

    x: Floats  # rows × variables, standardised; 0 where missing until a move fills it
    holes: Bools  # rows × masks: the q indicators, the empty rows, then any further masks
    blocks: list[tuple[int, Ints]]  # a mask, and the variables that are missing under it
    share: Floats  # blocks × q: the mean of each indicator where the block is observed
    # With given columns: what adjusts new features, from their values and their holes.
    readjust: Callable[[Floats, Bools], Floats] | None = None
    whitens: bool = True  # whether `canonical_weights` may take the time to whiten each block

    @classmethod
    def of(
        cls,
        table: Table,
        sample: Sample,
        features: Iterable[Block],
        n_features: int,
        order: Ints | None,
        keep_empty: bool,
    ) -> Arrays:
        """Empty rows go, unless they hold a place in time or space."""
        all_holes, q = table.holes(), sample.q
        masks: list[Bools] = [*all_holes[sample.indicators], np.asarray(all_holes.all(axis=0))]
        known = {mask.tobytes(): k for k, mask in reversed(list(enumerate(masks)))}
        rows = np.arange(table.n_rows) if order is None else order
        rows = rows if keep_empty else rows[~masks[q][rows]]
        x, own = np.empty((len(rows), n_features)), np.full(n_features, q)
        for holes, members, values in features:
            x[:, members] = values[:, rows].T
            if values.any():
                own[members] = known.setdefault(holes.tobytes(), len(masks))
                if own[members[0]] == len(masks):
                    masks.append(holes)
        missing = np.array(masks)[:, rows]
        blocks: list[tuple[int, Ints]] = [
            (int(k), np.flatnonzero(own == k)) for k in np.unique(own)
        ]
        lacking = [[np.count_nonzero(m > missing[k]) for m in missing[:q]] for k, _ in blocks]
        observed = [[np.count_nonzero(~missing[k])] for k, _ in blocks]
        return cls(x, np.ascontiguousarray(missing.T), blocks, np.divide(lacking, observed))

    @property
    def q(self) -> int:
        return int(self.share.shape[1])

    @cached_property
    def block(self) -> Ints:
        """The block of each variable."""
        block = np.empty(self.x.shape[1], dtype=np.intp)
        for b, (_, members) in enumerate(self.blocks):
            block[members] = b
        return block

    @cached_property
    def own(self) -> Ints:
        """The mask of each variable."""
        own: Ints = np.array([mask for mask, _ in self.blocks])[self.block]
        return own

    @property
    def gaps(self) -> list[tuple[Bools, Ints]]:
        """The blocks that need filling: their missing rows, and their variables."""
        return [(self.holes[:, v], members) for v, members in self.blocks if self.holes[:, v].any()]

    def centred(self, b: int, rows: Rows) -> Floats:
        """Block b's g on the given rows: R_b (M_v - its mean where b is observed)."""
        g: Floats = self.holes[rows, : self.q] - self.share[b]
        g *= ~self.holes[rows, self.blocks[b][0], None]
        return g

    @cached_property
    def completed(self) -> tuple[Floats, Correlation]:
        """Of the filled rows: 1 / each variable's standard deviation, and their correlations."""
        mean, n = self.x.mean(axis=0), len(self.x)
        covariance = self.x.T @ self.x / n - np.outer(mean, mean)
        scale = np.where(covariance.diagonal() > 0, covariance.diagonal(), np.inf) ** -0.5
        correlation = covariance * scale * scale[:, None]
        np.fill_diagonal(correlation, 1.0)
        return scale, Correlation.repaired(correlation, self.blocks, 0.0)

    def canonical_weights(self) -> Floats:
        """For each block, the combination of its variables that correlates most with the others.

        Rows with similar values of it can stand in for each other. Without whitening it is the
        one that covaries most, as in partial least squares, and the first rows suffice.
        """
        if not self.whitens:
            best, x = np.ones(self.x.shape[1]), self.x[:4096]
            for b, (_, members) in enumerate(self.blocks):
                crossed = (x[:, members].T @ x)[:, self.block != b]
                best[members] = np.linalg.eigh(crossed @ crossed.T)[1][:, -1]
            return best
        scale, correlation = self.completed
        weights, c = correlation.whitened
        best = np.ones(len(c))
        for part in correlation.slices:
            if part.stop - part.start > 1 and len(self.blocks) > 1:
                best[part] = np.linalg.eigh(c[part] @ c[part].T)[1][:, -1]
        combined: Floats = scale * (weights @ best)
        return combined
