"""Slides of a map's values over its gaps, in every direction of a grid."""

from __future__ import annotations

import math
from collections.abc import Iterator

import numpy as np

from pdmcar._calibration.arrays import Arrays
from pdmcar._calibration.moves.move import MOST_BATCH, Move
from pdmcar._chunks import chunks
from pdmcar._methods.doubts import Doubt
from pdmcar._progress import Progress
from pdmcar._types import Array, Floats

_LEAST_CELLS = 50


class Slide(Move):
    """The map is mirrored at its edges, so that a slide meets no seam."""

    calibration = "shift"
    noun = "spatial shift"
    keeps_empty_rows = True

    @property
    def _torus(self) -> tuple[int, ...]:
        return tuple(2 * size for size in self.table.timeline.grid)

    def limit(self, count: int) -> int:
        return min(count, math.prod(self._torus) - 1)

    def doubts(self) -> list[Doubt]:
        if self.table.n_rows >= _LEAST_CELLS:
            return []
        return [Doubt("the grid is too small to be shifted", remedy="Test a larger map.")]

    def fill(self, arrays: Arrays, rng: np.random.Generator, progress: Progress) -> None:
        """A gap mirrors what lies beyond its nearest edge, and so is as smooth as the map."""
        from scipy import ndimage  # slow to import

        grid = self.table.timeline.grid
        for holes, members in arrays.gaps:
            found = ndimage.distance_transform_edt(
                holes.reshape(grid), return_distances=False, return_indices=True
            )
            nearest = np.asarray(found).reshape(len(grid), -1)
            missing = np.flatnonzero(holes)
            beyond = 2 * nearest[:, missing] - np.array(np.unravel_index(missing, grid))
            mirrored = np.ravel_multi_index(tuple(beyond), grid, mode="clip")
            donors = np.ravel_multi_index(tuple(nearest[:, mirrored]), grid)
            arrays.x[missing[:, None], members] = arrays.x[donors[:, None], members]

    def scores(self, arrays: Arrays, count: int, rng: np.random.Generator) -> Iterator[Floats]:
        from scipy import fft  # slow to import

        grid, torus = self.table.timeline.grid, self._torus
        offsets = 1 + rng.choice(math.prod(torus) - 1, count, replace=False)
        scores = np.empty((count, arrays.x.shape[1], arrays.q), dtype=np.float32)

        def spectrum(values: Floats, mirrored: bool = False) -> Array:
            values = values.reshape(grid).astype(np.float32)
            if mirrored:
                return fft.rfftn(np.pad(values, [(0, size) for size in grid], "symmetric"))
            return fft.rfftn(values, torus).conj()

        def sums(product: Array) -> Floats:
            return fft.irfftn(product, torus).take(offsets).astype(float)

        for b, (mask, members) in enumerate(arrays.blocks):
            targets = [spectrum(g) for g in arrays.centred(b, slice(None)).T]
            seen = ~arrays.holes[:, mask]
            window, n = spectrum(seen.astype(float)), seen.sum()
            for u in members:
                x, squares = (spectrum(arrays.x[:, u] ** k, mirrored=True) for k in (1, 2))
                # A mirrored window repeats itself, and so varies less than the map does.
                variance = sums(squares * window) / n - (sums(x * window) / n) ** 2
                for v, g in enumerate(targets):
                    scores[:, u, v] = sums(x * g) / np.sqrt(variance.clip(min=0.1))
        for batch in chunks(count, MOST_BATCH):
            yield scores[batch].astype(float)
