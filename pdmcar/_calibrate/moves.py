"""What all designs share: rows as dense arrays, their completion, and the scores of moved rows."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass
from functools import cached_property
from typing import ClassVar, Literal, NamedTuple, TypeAlias

import numpy as np

from pdmcar._methods.doubts import Doubt
from pdmcar._methods.sample import Sample
from pdmcar._numerics import chunks, solve_ridge
from pdmcar._progress import Progress
from pdmcar._table.table import Table
from pdmcar._table.timeline import Timeline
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


# Moving the completed rows

# What counts as independent: rows, clusters, runs of missing values in time, or patches of them.
Unit: TypeAlias = Literal["rows", "clusters", "runs", "patches"]

# Resamples come in batches of about this many numbers, which stay in the processor's cache.
BATCH_CELLS = 1 << 19
MOST_BATCH = 128


class Move(ABC):
    """The missing values stay where they are, and completed rows of values move against them.

    A move keeps whatever dependence among the rows its design allows.
    """

    unit: ClassVar[Unit]

    def __init__(self, timeline: Timeline) -> None:
        self.timeline = timeline

    def limit(self, count: int) -> int:
        """How many of `count` resamples can be made."""
        return count

    def doubts(self) -> list[Doubt]:
        """Why a p-value from these moves may mislead."""
        return []

    def excess_sd(self, arrays: Arrays) -> Floats:
        """By indicator: how much wider the data's own scores vary than those of moved rows."""
        return np.ones(arrays.q)

    @abstractmethod
    def fill(self, arrays: Arrays, rng: np.random.Generator, progress: Progress) -> None:
        """Complete `arrays.x` in place."""

    @abstractmethod
    def scores(self, arrays: Arrays, count: int, rng: np.random.Generator) -> Iterator[Floats]:
        """The scores of `count` resamples, in batches: resamples × variables × q."""


def batch_sizes(count: int, size: int) -> Iterator[int]:
    return (min(size, count - done) for done in range(0, count, size))


class IncompleteRows:
    """Scores from the incomplete rows alone. The complete ones add nothing to the fixed totals."""

    def __init__(self, arrays: Arrays) -> None:
        self._arrays = arrays
        self.rows = np.flatnonzero(arrays.holes.any(axis=1))
        self._observed = ~arrays.holes[self.rows][:, None, arrays.own]
        n, d = arrays.x.shape
        cells = max(len(self.rows) * d, d * arrays.q, n)
        self.batch = int(np.clip(BATCH_CELLS // cells, 1, MOST_BATCH))
        self._total = arrays.x.sum(axis=0)

    def sums(self, values: Floats) -> Floats:
        """Σ x_u R_u M_v, from the values (incomplete rows × resamples × variables)."""
        values *= self._observed
        (m, batch, d), q = values.shape, self._arrays.q
        sums = np.zeros((batch * d, q))
        for part in chunks(m, 2 * BATCH_CELLS // q):
            holes = self._arrays.holes[self.rows[part], :q].astype(values.dtype)
            sums += values[part].reshape(len(holes), -1).T @ holes
        return sums.reshape(batch, d, q)

    def scores(self, values: Floats) -> Floats:
        """Σ x_u g_uv, where the values on a variable's observed rows need not sum to 0."""
        observed_sums = self._total - np.einsum("ibu,iu->bu", values, ~self._observed[:, 0])
        share = self._arrays.share[self._arrays.block]
        scores: Floats = self.sums(values) - observed_sums[..., None] * share
        return scores


def rotates_quickly(
    arrays: Arrays, steps: int, count: int, *, min_rows: int = 20_000, max_cells: int = 6_000_000
) -> bool:
    """Whether all rotations at once are quicker than a few hundred one by one.

    They are from `min_rows` on, provided that their scores fit in `max_cells` numbers.
    """
    segments = steps // max(steps // (count + 1), 1)
    fits = segments * arrays.x.shape[1] * arrays.q <= max_cells
    return len(arrays.x) >= min_rows and count < steps and fits


def rotations(
    arrays: Arrays, order: Ints, width: int, count: int, rng: np.random.Generator
) -> Iterator[Floats]:
    """Cut the rows into just over `count` segments and rotate those, all at once by FFT.

    The few rows that are left over, fewer than one segment, stay where they are.
    """
    from scipy import fft  # slow to import, and needed only for tall tables

    x, shape = arrays.x, (arrays.x.shape[1], arrays.q)
    length = width * max(len(order) // width // (count + 1), 1)
    segments = len(order) // length
    grid, rest = order[: segments * length].reshape(segments, length), order[segments * length :]
    spectrum = np.zeros((segments // 2 + 1, *shape), dtype=complex)
    for part in chunks(length, max(BATCH_CELLS // 2 // (segments * max(shape)), 4)):
        values = fft.rfft(x[grid[:, part]], axis=0)
        for b, (_, members) in enumerate(arrays.blocks):
            g = fft.rfft(arrays.centred(b, grid[:, part]), axis=0).conj()
            spectrum[:, members] += values[..., members].transpose(0, 2, 1) @ g
    scores = fft.irfft(spectrum, segments, axis=0)
    for b, (_, members) in enumerate(arrays.blocks):
        scores[:, members] += x[rest][:, members].T @ arrays.centred(b, rest)
    offsets = 1 + rng.choice(segments - 1, count, replace=False)
    for batch in chunks(count, MOST_BATCH):
        yield scores[offsets[batch]]
