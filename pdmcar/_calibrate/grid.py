"""Maps: their fill, and slides of their values over their gaps in every direction of the grid."""

from __future__ import annotations

import math
from collections.abc import Iterator
from functools import cached_property

import numpy as np

from pdmcar._calibrate.moves import MOST_BATCH, Arrays, Move
from pdmcar._methods.doubts import Doubt
from pdmcar._numerics import chunks
from pdmcar._progress import Progress
from pdmcar._types import Array, Bools, Floats, Ints

# A smaller map has too few slides that differ for a p-value of 0.01.
_LEAST_CELLS = 50
# The scores that are held at a time. More resamples than that repeat the transforms.
_MOST_SCORES = 1 << 24


class Slide(Move):
    """The map is mirrored at its edges, so that a slide meets no seam."""

    unit = "patches"

    @property
    def _torus(self) -> tuple[int, ...]:
        return tuple(2 * size for size in self.timeline.grid)

    def limit(self, count: int) -> int:
        return min(count, math.prod(self._torus) - 1)

    def doubts(self) -> list[Doubt]:
        if self.timeline.size >= _LEAST_CELLS:
            return []
        return [Doubt("small-grid")]

    def fill(self, arrays: Arrays, rng: np.random.Generator, progress: Progress) -> None:
        for holes, members in arrays.gaps:
            arrays.x[:, members] = arrays.x[self._donors(holes)[self._cells, None], members]

    def scores(self, arrays: Arrays, count: int, rng: np.random.Generator) -> Iterator[Floats]:
        offsets = 1 + rng.choice(math.prod(self._torus) - 1, count, replace=False)
        for part in chunks(count, max(_MOST_SCORES // (arrays.x.shape[1] * arrays.q), 1)):
            scores = self._scores_at(arrays, offsets[part])
            for batch in chunks(len(scores), MOST_BATCH):
                yield scores[batch].astype(float)

    @cached_property
    def _cells(self) -> Ints:
        cells = self.timeline.cells
        return np.arange(self.timeline.size) if cells is None else cells

    def _donors(self, holes: Bools) -> Ints:
        """For each cell an observed row: its own, or the one beyond the nearest edge of its gap.

        A gap that mirrors its surroundings is as smooth as the map. A cell without a row is a gap.
        """
        from scipy import ndimage  # slow to import

        grid = self.timeline.grid
        rows = np.full(math.prod(grid), -1)
        rows[self._cells[~holes]] = np.flatnonzero(~holes)
        missing = np.flatnonzero(rows < 0)
        found = ndimage.distance_transform_edt(
            rows.reshape(grid) < 0, return_distances=False, return_indices=True
        )
        nearest = np.asarray(found).reshape(len(grid), -1)
        beyond = 2 * nearest[:, missing] - np.array(np.unravel_index(missing, grid))
        mirrored = np.ravel_multi_index(tuple(beyond), grid, mode="clip")
        rows[missing] = rows[np.ravel_multi_index(tuple(nearest[:, mirrored]), grid)]
        return rows

    def _scores_at(self, arrays: Arrays, offsets: Ints) -> Array:
        """A pair's scores under all slides are one cross-correlation, which the FFT gives."""
        from scipy import fft  # slow to import

        grid, torus = self.timeline.grid, self._torus
        scores = np.empty((len(offsets), arrays.x.shape[1], arrays.q), dtype=np.float32)
        donors = self._donors(np.zeros(len(arrays.x), dtype=bool))

        def moving(by_row: Floats) -> Array:
            values = by_row[donors].reshape(grid).astype(np.float32)
            return fft.rfftn(np.pad(values, [(0, size) for size in grid], "symmetric"))

        def fixed(by_row: Array) -> Array:
            values = np.zeros(len(donors), dtype=np.float32)
            values[self._cells] = by_row
            return fft.rfftn(values.reshape(grid), torus).conj()

        def sums(product: Array) -> Floats:
            return fft.irfftn(product, torus).take(offsets).astype(float)

        for b, (mask, members) in enumerate(arrays.blocks):
            targets = [fixed(g) for g in arrays.centred(b, slice(None)).T]
            seen = ~arrays.holes[:, mask]
            window, n = fixed(seen), seen.sum()
            for u in members:
                x, squares = (moving(arrays.x[:, u] ** k) for k in (1, 2))
                # A mirrored window repeats itself, and so varies less than the map does. A nearly
                # flat one is not blown up to the map's own spread.
                variance = sums(squares * window) / n - (sums(x * window) / n) ** 2
                for v, g in enumerate(targets):
                    scores[:, u, v] = sums(x * g) / np.sqrt(variance.clip(min=0.1))
        return scores
