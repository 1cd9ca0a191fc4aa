"""Filling one block of variables after another, each from all the others."""

from __future__ import annotations

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from pdmcar._progress import Progress
from pdmcar._types import Bools, Floats, Ints

Blocks = list[tuple[Bools, Ints]]  # each block's holes by row, and its variables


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
        known = self.known
        shrunk = self.products[known][:, known] + self.ridge * np.eye(known.sum())
        slopes = np.zeros((len(known), len(self.members)))
        slopes[known] = np.linalg.solve(shrunk, self.products[known][:, self.members])
        return slopes


def fill_in_turn(
    x: Floats, blocks: Blocks, fill: Callable[[Turn], Floats], sweeps: int, progress: Progress
) -> None:
    """Fill rows × variables in place. The first sweep uses only what is already complete."""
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
