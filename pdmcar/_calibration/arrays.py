"""A sample's rows as dense arrays, ready to be completed and moved."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from pdmcar._chunks import chunks
from pdmcar._moments.sample import Sample
from pdmcar._table.table import Table
from pdmcar._types import Bools, Floats, Ints, Rows


@dataclass(eq=False)
class Arrays:
    """Values x against indicators M. A score is Σ x_u g_uv, with g from `centred`."""

    x: Floats  # rows × variables, standardised; 0 where missing until a move fills it
    holes: Bools  # rows × masks: the q indicators, the empty rows, then any further masks
    blocks: list[tuple[int, Ints]]  # a mask, and the variables that are missing under it
    share: Floats  # blocks × q: the mean of each indicator where the block is observed
    likeness: Floats  # weights under which similar rows of a block have similar sums

    @classmethod
    def of(cls, table: Table, sample: Sample, order: Ints | None, keep_empty: bool) -> Arrays:
        """Empty rows go, unless they hold a place in time or space."""
        n, d = table.n_rows if keep_empty else sample.n, len(sample.variables)
        x, holes = np.empty((n, d)), np.empty((n, sample.q + 1), dtype=bool)
        at = 0
        for part in chunks(table.n_rows, max((1 << 17) // len(table.owners), 1024)):
            values, missing = table.read(part if order is None else order[part])
            empty = missing.all(axis=0)
            seen = ~missing[table.owners[sample.variables]]
            values = (values[sample.variables] - sample.mean[:, None]) / sample.sd[:, None] * seen
            missing = np.vstack([missing[sample.indicators], empty])
            if not keep_empty and empty.any():
                values, missing = values[:, ~empty], missing[:, ~empty]
            rows = slice(at, at := at + values.shape[1])
            x[rows], holes[rows] = values.T, missing.T
        first = [members[0] for _, members in sample.blocks]
        share = sample.n_lacking[first] / sample.n_observed[first, None]
        return cls(x, holes, sample.blocks, share, np.ones(d))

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
