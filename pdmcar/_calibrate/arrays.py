"""A sample's rows as dense arrays, ready to be completed and moved."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from pdmcar._methods.sample import Sample
from pdmcar._numerics import solve_ridge
from pdmcar._progress import Progress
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

    @classmethod
    def of(
        cls,
        table: Table,
        sample: Sample,
        features: Iterable[Block],
        n_features: int,
        *,
        in_order: bool,
    ) -> Arrays:
        """Rows `in_order` follow the timeline, in which empty ones hold a place. Else those go."""
        all_holes, q = table.holes(), sample.q
        masks: list[Bools] = [*all_holes[sample.indicators], np.asarray(all_holes.all(axis=0))]
        known = {mask.tobytes(): k for k, mask in reversed(list(enumerate(masks)))}
        if in_order:
            rows = table.timeline.rows(np.arange(table.n_rows))
        else:
            rows = np.flatnonzero(~masks[q])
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


# Filling one block of variables after another, each from all the others


class Turn(NamedTuple):
    """What there is to fill one block from."""

    holes: Bools
    members: Ints
    known: Bools  # the variables that may predict it
    lacking: Floats  # the rows to fill
    products: Floats  # Σ x x' over the rows that have the block

    @property
    def n(self) -> int:
        return len(self.holes) - len(self.lacking)

    @property
    def ridge(self) -> float:
        """Little shrinkage while rows far outnumber predictors, so that exact relations survive."""
        p = int(self.known.sum())
        return p * min(1.0, 4 * p / self.n) + 1e-8 * self.n

    def slopes(self) -> Floats:
        """The ridge regression of the block on the known variables: variables × members."""
        products = self.products[self.known]
        slopes = np.zeros((len(self.known), len(self.members)))
        slopes[self.known] = solve_ridge(
            products[:, self.known], products[:, self.members], ridge=self.ridge
        )
        return slopes


def fill_in_turn(
    arrays: Arrays, fill: Callable[[Turn], Floats], progress: Progress, *, sweeps: int
) -> None:
    """Complete `arrays.x` in place. The first sweep uses only what is already complete."""
    x, blocks = arrays.x, arrays.gaps
    if not blocks:
        return
    known = np.ones(x.shape[1], dtype=bool)
    for _, members in blocks:
        known[members] = False
    fullest_first = sorted(blocks, key=lambda block: int(block[0].sum()))
    products = x.T @ x
    for holes, members in progress.track(fullest_first * sweeps, "Completing"):
        known[members] = False
        missing = np.flatnonzero(holes)
        lacking = x[missing]
        products = products - lacking.T @ lacking
        values = fill(Turn(holes, members, known, lacking, products))
        x[missing[:, None], members] = lacking[:, members] = values
        products = products + lacking.T @ lacking
        known[members] = True
