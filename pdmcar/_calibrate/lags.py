"""Whether neighbouring rows are alike: autocorrelations of the values and of the missingness."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from pdmcar._methods.doubts import Doubt
from pdmcar._methods.moments import Moments
from pdmcar._methods.sample import Sample
from pdmcar._numerics import add_sums
from pdmcar._table.table import ALL, Table
from pdmcar._table.timeline import Timeline
from pdmcar._types import Floats, Ints

_MOST_LAGS = 24
_MOST_NEIGHBOURS = 4
_MOST_ANCHORS = 1024
# Without a time index, serial dependence earns only a note, so lag 1 in so many rows will do.
_UNORDERED_ROWS = 2048
_GOLDEN_RATIO = (5**0.5 - 1) / 2


@dataclass(frozen=True)
class Lags:
    """Sums over anchor rows, by lag from 0. They are weighted to stand for all the rows."""

    value_products: Floats  # Σ z_t z_(t+k) of standardised values: variables × lags
    value_pairs: Floats  # the terms in those sums
    value_anchors: Floats  # the anchors that were really read, by variable
    hole_repeats: Floats  # holes with another hole k steps later: columns × lags
    hole_pairs: Floats  # holes with any row k steps later
    hole_anchors: Floats

    @classmethod
    def of_table(cls, table: Table, moments: Moments) -> Lags:
        timeline, n_lags = table.timeline, _MOST_LAGS
        if not timeline.is_ordered:
            timeline, n_lags = Timeline(min(table.n_rows, _UNORDERED_ROWS)), 1
        offsets = np.arange(n_lags + 1) * timeline.width
        # Lags beyond a quarter of a series are mostly noise.
        offsets[timeline.steps // 4 + 1 :] = timeline.size
        if timeline.is_ordered:
            # Parallel series that rise, and fail, at the same moments do the same harm.
            beside = np.arange(1, _MOST_NEIGHBOURS + 1)
            offsets = np.append(offsets, np.where(beside < timeline.width, beside, timeline.size))
        return cls(
            *_value_sums(table, moments, timeline, offsets),
            *_hole_sums(table, moments, timeline, offsets),
        )

    def merge(self, other: Lags) -> Lags:
        if self.hole_pairs.shape != other.hole_pairs.shape:
            # An empty partition has no times, and so fewer lags.
            return max(self, other, key=lambda lags: lags.hole_pairs.shape)
        return add_sums(self, other)


def _value_sums(
    table: Table, moments: Moments, timeline: Timeline, offsets: Ints
) -> tuple[Floats, Floats, Floats]:
    size, d = timeline.size, len(table.owners)
    positions = offsets[:, None] + spread_places(size)
    inside = positions < size
    rows = timeline.rows(np.where(inside, positions, 0).ravel())
    once = size < len(rows)  # a short table is read once, not once for every lag
    z, holes = table.read(ALL if once else rows)
    seen = ~holes[table.owners]
    z -= (moments.powers[1] / np.maximum(moments.powers[0], 1))[:, None]
    z *= seen
    if once:
        z, seen = z.take(rows, axis=1), seen.take(rows, axis=1)
    z, seen = z.reshape(d, *positions.shape), seen.reshape(d, *positions.shape)
    products = (z[:, :, None] @ (z[:, :1] * inside)[..., None])[..., 0, 0]
    pairs = (seen & seen[:, :1] & inside).sum(axis=2, dtype=np.int16).astype(float)
    weight = moments.powers[0][:, None]
    variation = np.where(products[:, :1] > 0, products[:, :1], np.inf)
    return products * weight / variation, pairs * weight / np.maximum(pairs[:, :1], 1), pairs[:, 0]


def _hole_sums(
    table: Table, moments: Moments, timeline: Timeline, offsets: Ints
) -> tuple[Floats, Floats, Floats]:
    size, m = timeline.size, len(table.columns)
    repeats, pairs, anchors = np.zeros((m, len(offsets))), np.zeros((m, len(offsets))), np.zeros(m)
    n_missing = moments.both_missing.diagonal()
    # Rows with no value at all are not part of the test, so their holes say nothing.
    has_empty_rows = n_missing.all() and moments.patterns.holes(m).all(axis=1).any()
    for j in np.flatnonzero(n_missing).tolist():
        candidates = spread_places(size, int(_MOST_ANCHORS * table.n_rows / n_missing[j]))
        holes = candidates[table.missing(j, timeline.rows(candidates))]
        positions = offsets[:, None] + holes[spread_places(len(holes))]
        inside = positions < size
        rows = timeline.rows(np.where(inside, positions, 0).ravel())
        if has_empty_rows:
            inside &= ~table.holes(rows).all(axis=0).reshape(inside.shape)
            inside &= inside[0]
        anchors[j] = inside[0].sum()
        weight = n_missing[j] / max(positions.shape[1], 1)
        repeats[j] = weight * (table.missing(j, rows).reshape(inside.shape) & inside).sum(axis=1)
        pairs[j] = weight * inside.sum(axis=1)
    return repeats, pairs, anchors


def spread_places(size: int, count: int = _MOST_ANCHORS) -> Ints:
    """About `count` places in range(size), spaced so that they fall in step with no season."""
    if size <= 2 * count:
        return np.arange(size)
    places = np.arange(count) * _GOLDEN_RATIO
    spread: Ints = ((places - np.floor(places)) * size).astype(np.intp)
    return spread


def serial_doubts(sample: Sample, lags: Lags, *, max_inflation: float = 0.1) -> list[Doubt]:
    """By Bartlett's formula a pair's variance grows by the share 2 Σ_k ρ_u(k) ρ_v(k).

    These are the autocorrelations at lag k of the variable and of the indicator. A variance that
    is 10% too large turns a size of 5% into 6%.
    """
    u, v = sample.variables, sample.indicators
    pairs = lags.value_pairs[u]
    values = lags.value_products[u, 1:] / np.maximum(pairs[:, 1:], 1)
    share = sample.n_missing[:, None] / sample.n
    repeats, counted = lags.hole_repeats[v, 1:], lags.hole_pairs[v, 1:]
    holes = (repeats - share * counted) / (np.maximum(counted, 1) * (1 - share))
    inflation = 2 * values @ holes.T
    if inflation.max(initial=0.0) <= max_inflation:
        return []

    # Either side alone does no harm, so the sum must stand out from what it would then be.
    value_noise = 1 / np.maximum(lags.value_anchors[u], 1)
    hole_noise = (share / (1 - share))[:, 0] / np.maximum(lags.hole_anchors[v], 1)
    variance = 4 * np.maximum(
        np.outer((values**2).sum(axis=1), hole_noise), np.outer(value_noise, (holes**2).sum(axis=1))
    )
    real = sample.indicator_squares > 0
    # That is three standard errors, or more if one in ten sets of so many pairs would reach them.
    real &= inflation**2 > max(9.0, 2 * np.log(10 * real.size)) * variance
    inflation = np.where(real, inflation, 0.0)
    k, j = np.unravel_index(inflation.argmax(), inflation.shape)
    if inflation[k, j] <= max_inflation:
        return []
    return [Doubt("serial-dependence", int(u[k]), int(v[j]))]
