"""How far the shift of a mean under `dropna()` may be off, where rows are not independent."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np

from pdmcar._findings.impact import Z_95, Means
from pdmcar._moments.lags import Lags
from pdmcar._moments.sample import Sample
from pdmcar._table.table import Table
from pdmcar._table.timeline import Timeline
from pdmcar._types import Floats, Ints

# A sample of so many cells takes a few milliseconds, and its noise is far below 0.1 SD.
_MOST_CELLS, _LEAST_ROWS = 1 << 18, 8192
# Long stretches hold slow dependence, and short ones give a steadier variance.
_STRETCHES = (8, 32)
_TILES = (3, 6)  # along each side of a map


def some_rows(table: Table) -> Ints:
    """All the rows of a short table, or the same random ones of a tall one each time."""
    size = max(_MOST_CELLS // (len(table.owners) + 1), _LEAST_ROWS)
    if table.n_rows <= size:
        return np.arange(table.n_rows)
    return np.sort(np.random.default_rng(0).choice(table.n_rows, size, replace=False))


def of_groups(means: Means, table: Table) -> Floats:
    """A one-sided 95% margin from the cluster-robust variance, with Student's t.

    With C = 1 in a complete row and A = 1 in one that has x, a row's influence on the shift is
    ψ = C (x - mean_C) / n_C - A (x - mean_A) / n_A, in standard deviations. The variance is that
    of independent rows plus Σ ψ_i ψ_k over the pairs of rows within a group, which a sample of
    the rows estimates without bias. A series is cut into stretches, and a map into tiles.

    A few groups often carry most of the variance. With s a group's sum of ψ, t therefore has as
    many degrees of freedom as there are groups that count: (Σ s²)² / Σ s⁴.
    """
    from scipy.special import stdtrit  # slow to import

    rows = some_rows(table)
    x, holes = table.read(rows)
    seen, kept = ~holes[table.owners], ~holes.any(axis=0)
    center, scale = table.reference
    mean, mean_kept = (((m - center) / scale)[:, None] for m in (means.mean, means.mean_kept))
    influence = kept * (x - mean_kept) / means.n_complete - seen * (x - mean) / means.n[:, None]
    sd = np.where(means.sd > 0, means.sd, np.inf) / scale
    influence *= table.n_rows / len(rows) / sd[:, None]
    alone, margin = np.einsum("ij,ij->i", influence, influence), np.zeros(len(x))
    for groups in _groupings(table.timeline, rows):
        squares = np.array([np.bincount(groups, row) for row in influence]) ** 2
        total, count = squares.sum(axis=1), max(squares.shape[1], 2)
        variance = (means.shift_variance + np.maximum(total - alone, 0)) * count / (count - 1)
        df = total**2 / np.maximum((squares**2).sum(axis=1), np.finfo(float).tiny)
        margin = np.fmax(margin, stdtrit(df.clip(min=2), 0.95) * np.sqrt(variance))
    return margin


def _groupings(timeline: Timeline, rows: Ints) -> Iterator[Ints]:
    """Ways to put the rows into groups that are nearly independent of each other."""
    if timeline.clusters is not None:
        yield np.unique(timeline.clusters[rows], return_inverse=True)[1]
        return
    position = rows
    if timeline.order is not None:
        position = np.empty(timeline.size, dtype=np.intp)
        position[timeline.order] = np.arange(timeline.size)
        position = position[rows]
    if timeline.grid:
        cell = np.unravel_index(position, timeline.grid)
        for tiles in _TILES:
            tile = [at * tiles // side for at, side in zip(cell, timeline.grid, strict=True)]
            yield np.ravel_multi_index(tile, (tiles,) * len(tile))
        return
    step, series = np.divmod(position, timeline.width)
    for stretches in _STRETCHES:
        yield step * stretches // timeline.steps
    if timeline.width >= _STRETCHES[0]:
        yield series


def of_lags(means: Means, sample: Sample, lags: Lags) -> Floats:
    """Without the rows: Bartlett's factor 1 + 2 Σ_k ρ_x(k) ρ_M(k), at the worst of the columns."""
    values = lags.value_products[:, 1:] / np.maximum(lags.value_pairs[:, 1:], 1)
    share, v = sample.n_missing[:, None] / sample.n, sample.indicators
    repeats, pairs = lags.hole_repeats[v, 1:], lags.hole_pairs[v, 1:]
    holes = (repeats - share * pairs) / (np.maximum(pairs, 1) * (1 - share))
    factor = 1 + 2 * (values @ holes.T).max(axis=1, initial=0.0)
    margin: Floats = Z_95 * np.sqrt(means.shift_variance * factor)
    return margin
