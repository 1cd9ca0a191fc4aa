"""The pass of a test with `cluster`, whose clusters' rows may lie in any partitions.

A shuffle deals the rows into buckets by a hash of their keys, so that every cluster lies in one
bucket, and each bucket is summed where it lands. Rows travel as plain numbers, whatever their
columns' dtypes were.
"""

from __future__ import annotations

import itertools
import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from pdmcar._calibrate.closed import (
    LEAST_CLUSTERS,
    ClusterSums,
    SummedClusters,
    cluster_doubts,
    clustered_search,
)
from pdmcar._calibrate.clusters import sums_by_size
from pdmcar._calibrate.features import FeatureMap, Features
from pdmcar._calibrate.outcome import SumsByKey
from pdmcar._calibrate.scores import FeatureSums, sums_by_column
from pdmcar._numerics import Groups
from pdmcar._resolve.keyed import Keys
from pdmcar._resolve.passes import Change, Passes, Reader, Scans
from pdmcar._resolve.scan import Scan, merged
from pdmcar._result.basis import exchange_remedy
from pdmcar._result.impact import Means, ShiftSums
from pdmcar._table.excerpt import Key
from pdmcar._table.part import Part
from pdmcar._table.ranks import comparable
from pdmcar._table.table import Table
from pdmcar._table.timeline import Timeline
from pdmcar._types import Array, Floats, Ints

# A bucket's values or features take 16 MB, and a worker needs about ten times that to sum them.
# Smaller buckets are slower, since each sets up its own tables of ranks.
_BUCKET_CELLS = 1 << 21


def with_clusters(passes: Passes, scans: Scans, *, max_added_effect: float = 0.02) -> Scans:
    """One pass with a shuffle, after one that centres any curves and products.

    A feature whose mean is δ standard deviations off adds about δ² Σ n_c² / n to its design effect.
    That costs power alone, and next to none up to the share `max_added_effect`. Clusters so large
    that the sketches' ranks are too roughly centred take a second shuffle.
    """
    samples = passes.samples({key: found for key, found in scans.items() if not why_too_few(found)})
    features = {key: passes.features(key, scans, sample) for key, sample in samples.items()}
    jobs = {key: _Job.of(scans[key], of, passes.changes.get(key)) for key, of in features.items()}
    if passes.options.kind.shapes:
        jobs = {key: jobs[key].centred(sums) for key, sums in passes.feature_sums(features).items()}
    found = _shuffled(passes, jobs)
    rough = (key for key, sums in found.items() if sums.added_effect(jobs[key]) > max_added_effect)
    found |= _shuffled(passes, {key: jobs[key].centred(found[key].features) for key in rough})
    done = dict(scans)
    for key, sums in found.items():
        scores = sums.features.scores(samples[key], features[key].families)
        done[key] = replace(
            scans[key],
            features=features[key],
            scores=scores,
            clusters=SummedClusters(sums.clusters.standardised(scores.n_observed), sums.by_size),
            margin=sums.shifts.margin(jobs[key].means),
        )
    return done


def why_too_few(found: Scan) -> str:
    """Empty unless a scan's clusters are too few for the closed form."""
    if found.clusters:
        count, n, squares = found.clusters.sums.sizes
    elif found.sizes is not None:
        sizes = found.sizes.to_numpy(dtype=float)
        count, n, squares = len(sizes), sizes.sum(), sizes @ sizes
    else:
        return ""
    if n**2 >= LEAST_CLUSTERS * squares:
        return ""
    why = f"cluster= needs {LEAST_CLUSTERS} clusters on rows in partitions, not {count:,.0f}"
    if count >= LEAST_CLUSTERS:
        why += f" so unequal in size that they count as {int(n**2 / squares)}"
    return f"{why}. {exchange_remedy(n)}"


def needs_exchanges(found: Scan) -> bool:
    """Whether the closed form fails on these clusters, so that rows in memory would tell more."""
    if why_too_few(found):
        return bool(found.moments.both_missing.any())
    if not (found.clusters and found.scores):
        return False
    scores, sums = found.scores, found.clusters.sums
    return bool(cluster_doubts(scores, sums, clustered_search(scores, sums)[0]))


class _Sums(NamedTuple):
    """Those of tables that share no cluster add up."""

    features: FeatureSums
    clusters: ClusterSums
    by_size: SumsByKey
    shifts: ShiftSums

    def merge(self, other: _Sums) -> _Sums:
        return _Sums._make(map(merged, self, other))

    def added_effect(self, job: _Job) -> float:
        """The largest share of a design effect that comes of a feature's being off its centre."""
        (_, n, squares), (alone, together) = self.clusters.sizes, self.clusters.values
        offsets = (self.features.mean - job.centers) ** 2 / self.features.variance
        effects = np.maximum(together / np.where(alone > 0, alone, np.inf), 1)
        return float((offsets * squares / n / effects).max())


@dataclass(frozen=True)
class _Job:
    """How one group's rows in a bucket are summed."""

    change: Change | None
    features: FeatureMap
    centers: Floats  # of the features
    indicators: Ints
    rates: Floats  # each indicator's mean
    shares: Floats  # and its mean on the rows that have each feature
    d: int  # as `ClusterSums.of` takes it
    means: Means

    @classmethod
    def of(cls, found: Scan, features: Features, change: Change | None) -> _Job:
        """Curves and products have no shares until the job is `centred`."""
        sample = features.sample
        shares = sample.n_lacking / sample.n_observed[:, None]
        return cls(
            change=change,
            features=features.map,
            centers=np.zeros(features.families.n_features),
            indicators=sample.indicators,
            rates=sample.n_missing / sample.n,
            shares=np.vstack([shares, shares[features.map.tails]]),
            d=len(sample.variables) if sums_by_column(sample) else 0,
            means=Means.of_moments(found.table.layout.variables, found.moments),
        )

    def centred(self, sums: FeatureSums) -> _Job:
        return replace(self, centers=sums.mean, shares=sums.shares)

    def rounded(self) -> _Job | None:
        """For rows that are sent as float32, which halves the shuffle. None if they cannot be."""
        # float32 holds numbers up to this size, and rounds by 6e-8 of the mean. That is under a
        # thousandth of a standard deviation that is at least this share of the mean.
        most, least_spread = 1e30, 1e-4
        mean, sd = np.abs(self.means.available.mean), self.means.available.sd
        # No value lies further than √n standard deviations from its mean.
        largest = (mean + sd * self.means.n_rows**0.5).max(initial=0)
        is_fine = (sd == 0) | (sd > np.maximum(mean * least_spread, 1 / most))
        # Transforms, curves and products were fitted to the values as they are.
        if self.change or self.features.weights or largest > most or not is_fine.all():
            return None
        assert self.features.ranking is not None
        if (ranking := self.features.ranking.rounded()) is None:
            return None
        return replace(self, features=replace(self.features, ranking=ranking))

    def sums(self, table: Table, clusters: Ints) -> _Sums:
        table = self.change(table) if self.change else table
        blocks, holes = list(self.features.transform(table)), table.holes()[self.indicators]
        features = FeatureSums.of(blocks, self.features.families, holes)
        x = np.empty((len(self.centers), table.n_rows))
        for lacks, members, values in blocks:
            if self.centers[members].any():
                values -= self.centers[members, None] * ~lacks
            x[members] = values
        del blocks
        m, shares = holes - self.rates[:, None], self.shares - self.rates
        return _Sums(
            features,
            ClusterSums.of(np.ascontiguousarray(x.T), m, shares, clusters, self.d),
            sums_by_size(clusters, holes, m),
            ShiftSums.of(self.means, table, clusters),
        )


def _shuffled(passes: Passes, jobs: Mapping[Key, _Job]) -> dict[Key, _Sums]:
    if not jobs:
        return {}
    reader, source = passes.reader, passes.source
    empty = Part(source.header).encode(reader.plans)
    empty = replace(empty, columns=empty.columns[: reader.width - reader.n_keys])
    empty = reader.design.extended(empty)
    dtype: np.dtype[Any] = np.dtype(float)
    width = len(empty.columns) + 1
    cells = sum(job.means.n_rows * max(len(job.centers), width) for job in jobs.values())
    n_buckets = math.ceil(cells / _BUCKET_CELLS)
    rounded = {key: found for key, job in jobs.items() if (found := job.rounded())}
    if len(rounded) == len(jobs):
        jobs, dtype = rounded, np.dtype(np.float32)
    deal = partial(_deal, reader, {key: k for k, key in enumerate(jobs)}, dtype, n_buckets)
    summarise = partial(_summarise, list(jobs.items()), empty, dtype)
    return source.fold_buckets(deal, n_buckets, summarise, merged)


def _deal(
    reader: Reader, numbers: Mapping[Key, int], dtype: np.dtype[Any], n_buckets: int, part: Part
) -> list[bytes]:
    """A row is its hash, its values, and its group's number in place of the column of keys."""
    groups: list[list[Array]] = []
    for key, _, table in reader.groups(part):
        if key in numbers:
            values = [_as_floats(table, j) for j in range(len(table.columns) - 1)]
            number = np.full(table.n_rows, numbers[key], dtype)
            groups.append([Keys.of(table).hashes(), *values, number])
    if not groups:
        return [b""] * n_buckets
    whole = groups[0] if len(groups) == 1 else list(map(np.concatenate, zip(*groups, strict=True)))
    hashes, *columns = whole
    # NumPy sorts small integers by radix, in linear time.
    buckets = ((hashes >> 32) * np.uint64(n_buckets) >> 32).astype(np.min_scalar_type(n_buckets))
    order, ends = buckets.argsort(kind="stable"), np.bincount(buckets, minlength=n_buckets).cumsum()
    arrays = [hashes.take(order), *(x.astype(dtype, copy=False).take(order) for x in columns)]
    return [
        b"".join(x[start:end].data for x in arrays)
        for start, end in itertools.pairwise([0, *ends.tolist()])
    ]


def _summarise(
    jobs: Sequence[tuple[Key, _Job]], empty: Table, dtype: np.dtype[Any], pieces: Sequence[bytes]
) -> dict[Key, _Sums]:
    """One bucket, from the piece that each partition has dealt to it."""
    width = len(empty.columns)
    keys, blocks = [np.empty(0, np.uint64)], [np.empty((width, 0), dtype)]
    for piece in filter(len, pieces):
        n = len(piece) // (8 + width * dtype.itemsize)
        keys.append(np.frombuffer(piece, np.uint64, n))
        blocks.append(np.frombuffer(piece, dtype, offset=8 * n).reshape(width, n))
    hashes, values, sums = np.concatenate(keys), np.concatenate(blocks, axis=1), {}
    numbers = values[-1].astype(np.intp)
    for (key, job), rows in zip(jobs, Groups(numbers).rows(), strict=False):
        if len(rows):
            own = values if len(rows) == len(numbers) else values.take(rows, axis=1)
            sums[key] = job.sums(_as_table(own, empty), pd.factorize(hashes[rows])[0])
    return sums


def _as_floats(table: Table, j: int) -> Floats:
    """A column's numbers or the codes of its labels, with NaN where they are missing."""
    column = table.columns[j]
    if column.is_number:
        values = comparable(column).astype(float, copy=False)
    else:
        values = column.codes.astype(float) if column.is_label else np.zeros(table.n_rows)
    if column.holes is None or column.holes is values:
        return values
    return np.where(table.missing(j), np.nan, values)


def _as_table(values: Floats, like: Table) -> Table:
    """From columns × rows. `like` has the same columns, and need have no rows."""
    columns = []
    for column, x in zip(like.columns, values, strict=True):
        codes = np.nan_to_num(x, nan=-1).astype(np.intp) if column.is_label else x
        columns.append(replace(column, holes=np.isnan(x), values=codes, origin=0.0, unit=1.0))
    return Table(columns, Timeline(values.shape[1], timed=False))
