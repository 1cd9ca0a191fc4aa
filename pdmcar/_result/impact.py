"""What dropping the incomplete rows does to the means, and how far that may be off.

With C = 1 in a complete row and A = 1 in one that has x, the *shift* of x is mean_C - mean_A, in
standard deviations. A row's influence on it is ψ = C (x - mean_C) / n_C - A (x - mean_A) / n_A.
"""

from __future__ import annotations

import math
from collections.abc import Hashable, Iterator, Sequence
from typing import NamedTuple

import numpy as np
import pandas as pd

from pdmcar._calibrate.lags import Lags
from pdmcar._column import Variable
from pdmcar._methods.moments import Moments, row_products
from pdmcar._methods.sample import Sample
from pdmcar._numerics import chunks
from pdmcar._result.comparison import Described
from pdmcar._table.table import ALL, Reference, Table, reject_infinity
from pdmcar._table.timeline import Timeline
from pdmcar._types import Bools, Floats, Ints, Rows, n_true

_Z_95 = 1.6448536269514722  # the normal quantile of a one-sided bound


class Spread(NamedTuple):
    """By variable, in the data's units. The mean of no values is 0 here."""

    n: Floats
    mean: Floats
    sd: Floats  # dividing by n

    @classmethod
    def of_sums(cls, powers: Floats, reference: Reference) -> Spread:
        """From Σ x^k for k = 0, 1 and 2, with x taken against the reference."""
        n, total, squares = powers
        mean = total / np.maximum(n, 1)
        sd = reference.scale * np.sqrt(np.maximum(squares / np.maximum(n, 1) - mean**2, 0.0))
        return cls(n, np.where(n > 0, reference.center + reference.scale * mean, 0.0), sd)

    def merge(self, other: Spread) -> Spread:
        """Of both sets of values. If the other's counts are negative, its values are taken out."""
        n, gap = self.n + other.n, other.mean - self.mean
        w = other.n / np.maximum(n, 1)
        # Against the largest of them, the squares cannot overflow.
        unit = np.fmax.reduce([self.sd, other.sd, np.abs(gap)], initial=np.finfo(float).tiny)
        a, b, c = ((x / unit) ** 2 for x in (self.sd, other.sd, gap))
        variance = (1 - w) * a + w * b + w * (1 - w) * c
        return Spread(n, self.mean + w * gap, unit * np.sqrt(np.maximum(variance, 0.0)))

    def described(self) -> Described:
        correction = self.n / np.where(self.n > 1, self.n - 1, np.nan)
        return Described(self.n, self.mean, self.sd * np.sqrt(correction))


class Means(NamedTuple):
    """Each variable in all the rows that have it, and in those that `dropna()` keeps."""

    variables: Sequence[Variable]
    n_rows: int
    n_complete: int
    available: Spread
    kept: Spread

    @classmethod
    def of_table(cls, subset: Sequence[int] | slice, table: Table, *, spread: bool = True) -> Means:
        """The rows are kept that have all the columns of `subset`.

        Without `spread`, their standard deviations are not summed, and are NaN.
        """
        d, n = len(table.owners), table.n_rows
        available, kept = sums = np.zeros((2, 3, d))
        n_complete = 0
        size = min(32_768, max(n, 1), (1 << 21) // (d + 1) + 256)  # what stays in the cache
        buffer, weights = np.empty((d, size)), np.ones((1, size))
        with np.errstate(all="ignore"):
            for rows in chunks(n, size):
                length = rows.stop - rows.start
                x, holes = table.read(rows, buffer[:, :length])
                is_kept = ~np.asarray(holes[subset].any(axis=0))
                n_complete += n_true(is_kept)
                available[0] += length - np.array([n_true(one) for one in holes])[table.owners]
                available[1:] += row_products(x, weights[:, :length]), row_products(x, x)
                kept[1] += row_products(x, is_kept[None].astype(float))
                if spread:
                    kept[2] += row_products(x, x * is_kept)
                if not isinstance(subset, slice):
                    kept[0] -= np.count_nonzero(holes & is_kept, axis=1)[table.owners]
        if not np.isfinite(sums).all():
            reject_infinity(table)
        kept[0] += n_complete
        kept[2] = kept[2] if spread else np.nan
        spreads = (Spread.of_sums(powers, table.reference) for powers in sums)
        return cls(table.layout.variables, n, n_complete, *spreads)

    @classmethod
    def of_moments(cls, variables: Sequence[Variable], moments: Moments) -> Means:
        n_complete, totals = int(moments.complete[0]), moments.complete[1:]
        kept = np.vstack([np.full(len(totals), n_complete), totals, moments.complete_squares])
        spreads = (Spread.of_sums(sums, moments.reference) for sums in (moments.powers[:3], kept))
        return cls(variables, moments.n_rows, n_complete, *spreads)

    def merge(self, other: Means) -> Means:
        return Means(
            variables=self.variables,
            n_rows=self.n_rows + other.n_rows,
            n_complete=self.n_complete + other.n_complete,
            available=self.available.merge(other.available),
            kept=self.kept.merge(other.kept),
        )

    @property
    def dropped(self) -> Spread:
        return self.available.merge(self.kept._replace(n=-self.kept.n))

    @property
    def pooled_sd(self) -> Floats:
        """Within the kept and the dropped rows together, which needs neither's own spread."""
        n, sd = self.available.n, np.where(self.available.sd > 0, self.available.sd, np.nan)
        gap = (self.kept.mean - self.dropped.mean) / sd
        within = n - gap**2 * self.kept.n * self.dropped.n / np.maximum(n, 1)
        pooled: Floats = sd * np.sqrt(np.maximum(within, 0.0) / np.maximum(n - 2, 1))
        return pooled

    @property
    def shift(self) -> Floats:
        """0 for a constant, and NaN where no value is kept."""
        sd = self.available.described().sd
        shift = (self.kept.mean - self.available.mean) / np.where(sd > 0, sd, np.inf)
        return np.where(self.kept.n > 0, shift, np.nan)

    @property
    def shift_variance(self) -> Floats:
        """For independent rows: the larger of that under MCAR and the sandwich Σ ψ².

        The first is 1 / n_C - 1 / n_A, as for a sample without replacement. It is too small where
        the rows that are dropped hold a long tail. The second is 1 / n_A + s² (1 / n_C - 2 / n_A),
        where s² is the complete rows' share of the variance.
        """
        varies = self.available.sd > 0
        to_all, to_kept = 1 / np.maximum(self.available.n, 1), 1 / np.maximum(self.kept.n, 1)
        ratio = self.kept.sd / np.where(varies, self.available.sd, np.inf)
        sandwich = to_all + ratio**2 * to_kept * (1 - 2 * self.kept.n * to_all)
        sandwich[self.kept.n == self.available.n] = 0.0
        return np.where(varies, np.maximum(to_kept - to_all, sandwich), 0.0)

    def to_frame(self) -> pd.DataFrame:
        """The table of `impact`."""
        names = [variable.name for variable in self.variables]
        table = pd.DataFrame(
            {
                "mean_available": np.where(self.available.n > 0, self.available.mean, np.nan),
                "mean_complete": np.where(self.kept.n > 0, self.kept.mean, np.nan),
                "shift": self.shift,
                "n_available": self.available.n.astype(np.int64),
                "n_complete": self.kept.n.astype(np.int64),
            },
            index=pd.Index(names, name="variable", tupleize_cols=False),
        )
        return table.iloc[np.argsort(-np.abs(self.shift).round(12), kind="stable")]


class Cost(NamedTuple):
    """What a result keeps of the effect of `dropna()`."""

    n_rows: int
    n_complete: int
    moved: list[Hashable]  # the two variables that move most, of different columns
    shifts: list[float]
    bound: float = math.nan  # on the largest shift, at 95%
    means: Means | None = None  # of the variables that the bound covers
    missing: Sequence[tuple[Hashable, int]] = ()  # each incomplete column, and its missing values

    @classmethod
    def of(cls, means: Means, margin: Floats | float, measured: Bools) -> Cost:
        """Of the `measured` variables. `margin` is that of dependent rows, or 0.

        The bound is max (|shift| + margin). It needs no correction for the number of variables,
        since it fails only if the bound of the one with the largest true shift does.
        """
        margin = np.maximum(margin, _Z_95 * np.sqrt(means.shift_variance))[measured]
        means = means._replace(
            variables=[means.variables[u] for u in np.flatnonzero(measured).tolist()],
            available=Spread(*(figures[measured] for figures in means.available)),
            kept=Spread(*(figures[measured] for figures in means.kept)),
        )
        shift = np.nan_to_num(means.shift)
        bound = float((np.abs(shift) + margin).max(initial=0.0)) if means.n_complete else math.nan
        by_column: dict[int, int] = {}
        for u in np.argsort(-np.abs(shift).round(12), kind="stable").tolist():
            if len(by_column) == 2 or abs(shift[u]) < 0.005:
                break
            by_column.setdefault(means.variables[u].column, u)
        moved = list(by_column.values())
        names = [means.variables[u].name for u in moved]
        return cls(means.n_rows, means.n_complete, names, shift[moved].tolist(), bound, means)


class ShiftSums(NamedTuple):
    """The sums behind the shift's cluster-robust variance. With s a cluster's sum of ψ."""

    powers: Floats  # Σ ψ², Σ s² and Σ s⁴: 3 × variables
    n_clusters: int

    @classmethod
    def of(cls, means: Means, table: Table, clusters: Ints, weight: float = 1.0) -> ShiftSums:
        """`means` are of all rows. Each row of `table` stands for `weight` of those."""
        x, holes = table.read(ALL)
        (n, mean, sd), (center, scale) = means.available, table.reference
        mean, mean_kept = ((m - center) / scale for m in (mean, means.kept.mean))
        kept = ~holes.any(axis=0) / max(means.n_complete, 1)
        # In place, since Dask's workers give every large array back to the system at once.
        influence, powers = np.empty(table.n_rows), np.zeros((3, len(x)))
        for u in np.flatnonzero((sd > 0) & (means.n_complete > 0)):
            np.subtract(x[u], mean_kept[u], out=influence)
            influence *= kept
            x[u] -= mean[u]
            x[u] *= ~holes[table.owners[u]]
            x[u] /= n[u]
            influence -= x[u]
            influence *= weight * scale[u] / sd[u]
            squares = np.bincount(clusters, influence) ** 2
            powers[:, u] = influence @ influence, squares.sum(), squares @ squares
        return cls(powers, int(clusters.max()) + 1)

    def merge(self, other: ShiftSums) -> ShiftSums:
        """For parts that share no cluster."""
        return ShiftSums(self.powers + other.powers, self.n_clusters + other.n_clusters)

    def margin(self, means: Means) -> Floats:
        """A one-sided 95% margin, by Student's t.

        The variance is that of independent rows plus Σ ψ_i ψ_k over the pairs of rows within a
        cluster, which a random sample of the rows estimates without bias. A few clusters often
        carry most of it, so t has as many degrees of freedom as there are that count:
        (Σ s²)² / Σ s⁴.
        """
        from scipy.special import stdtrit  # slow to import

        (alone, total, fourths), count = self.powers, max(self.n_clusters, 2)
        variance = (means.shift_variance + np.maximum(total - alone, 0)) * count / (count - 1)
        df = total**2 / np.maximum(fourths, np.finfo(float).tiny)
        margin: Floats = stdtrit(df.clip(min=2), 0.95) * np.sqrt(variance)
        return margin


def margin_of_groups(means: Means, table: Table, rows: Rows) -> Floats:
    """The margin for clusters, a series or a map, from a random sample of the table's `rows`."""
    some = table if isinstance(rows, slice) else table.take(rows)
    rows = np.arange(table.n_rows) if isinstance(rows, slice) else rows
    weight = table.n_rows / len(rows)
    groupings = _groupings(table.timeline, rows)
    margins = [ShiftSums.of(means, some, groups, weight).margin(means) for groups in groupings]
    largest: Floats = np.fmax.reduce(margins)
    return largest


def _groupings(timeline: Timeline, rows: Ints) -> Iterator[Ints]:
    """Ways to put the rows into groups that are nearly independent of each other.

    A series is cut into stretches, and a map into tiles. Large ones hold slow dependence, and
    small ones give a steadier variance, so both are tried.
    """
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
        for tiles in (3, 6):
            tile = [at * tiles // side for at, side in zip(cell, timeline.grid, strict=True)]
            yield np.ravel_multi_index(tile, (tiles,) * len(tile))
        return
    step, series = np.divmod(position, timeline.width)
    for stretches in (8, 32):
        yield step * stretches // timeline.steps
    if timeline.width >= 8:
        yield series


def margin_of_lags(means: Means, sample: Sample, lags: Lags) -> Floats:
    """For a series in partitions: Bartlett's factor 1 + 2 Σ_k ρ_x(k) ρ_M(k), at its largest."""
    values = lags.value_products[:, 1:] / np.maximum(lags.value_pairs[:, 1:], 1)
    share, v = sample.n_missing[:, None] / sample.n, sample.indicators
    repeats, pairs = lags.hole_repeats[v, 1:], lags.hole_pairs[v, 1:]
    holes = (repeats - share * pairs) / (np.maximum(pairs, 1) * (1 - share))
    factor = 1 + 2 * (values @ holes.T).max(axis=1, initial=0.0)
    margin: Floats = _Z_95 * np.sqrt(means.shift_variance * factor)
    return margin
