"""The passes of a test with `cluster`, whose clusters' rows may lie in any partitions.

The scan is the usual one. A shuffle then deals the rows into piles by a hash of their keys, so
that every cluster lies in one pile, and each pile is summed where it lands.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import NamedTuple

import numpy as np
import pandas as pd

from pdmcar._calibration.routes.clusters import LEAST_CLUSTERS, cluster_doubts, exchange_remedy
from pdmcar._calibration.search.clustered import SummedClusters, clustered_search
from pdmcar._calibration.search.features import Features
from pdmcar._calibration.search.pile import PileFeatures
from pdmcar._calibration.search.scores import sums_by_column
from pdmcar._calibration.search.shapes import Shapes
from pdmcar._chunks import rows_by_code
from pdmcar._design.design import Design
from pdmcar._design.keyed import KeyedSource, Keys
from pdmcar._findings.impact import Means
from pdmcar._findings.shift_sums import ShiftSums
from pdmcar._flow.passes import Change, Key, Passes, Split, merge_groups, unsplit
from pdmcar._flow.scan import Scan
from pdmcar._moments.sample import Sample
from pdmcar._moments.sums import Moments
from pdmcar._options import Testing
from pdmcar._table import transforms
from pdmcar._table.excerpt import Excerpt
from pdmcar._table.packed import dealt, joined, packed, unpacked
from pdmcar._table.part import Part, Plans
from pdmcar._table.raw import RawTable
from pdmcar._table.sketch import Ranking
from pdmcar._table.source import Source
from pdmcar._table.table import Table
from pdmcar._types import Array, Ints

# A pile's values or features take 16 MB, and a worker needs about ten times that to sum them.
# Smaller piles are slower, since each sets up its own tables of ranks.
_PILE_CELLS = 1 << 21
# A feature whose mean is δ standard deviations off adds about δ² Σ n_c² / n to its design effect.
# That costs power alone, and next to none up to this share.
_MOST_ADDED_EFFECT = 0.02
# float32 holds numbers up to this size, and rounds by 6e-8 of the mean. That is under a thousandth
# of a standard deviation that is at least this share of the mean.
_LARGEST, _LEAST_SPREAD = 1e30, 1e-4


def passes_of(
    source: Source, options: Testing, split: Split = unsplit, searches: bool = True
) -> Passes:
    if isinstance(source, KeyedSource):
        return ClusterPasses(source, options, split)
    return Passes(source, options, split, searches)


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


class _Sums(NamedTuple):
    ranked: Moments
    clusters: SummedClusters
    shifts: ShiftSums

    def merge(self, other: _Sums) -> _Sums:
        clusters = SummedClusters(
            self.clusters.sums.merge(other.clusters.sums),
            self.clusters.by_size.merge(other.clusters.by_size),
        )
        return _Sums(self.ranked.merge(other.ranked), clusters, self.shifts.merge(other.shifts))


@dataclass(frozen=True)
class _Job:
    """How one group's rows in a pile are summed."""

    change: Change | None
    ranking: Ranking
    features: PileFeatures
    d: int
    means: Means

    def rounded(self) -> _Job | None:
        """For rows that are sent as float32, which halves the shuffle. None if they cannot be."""
        mean, sd = np.abs(np.nan_to_num(self.means.mean)), np.nan_to_num(self.means.sd)
        # No value lies further than √n standard deviations from its mean.
        largest = (mean + sd * self.means.n_rows**0.5).max(initial=0)
        is_fine = (sd == 0) | (sd > np.maximum(mean * _LEAST_SPREAD, 1 / _LARGEST))
        # Transforms and shapes were fitted to the values as they are.
        if self.change or self.features.shapes or largest > _LARGEST or not is_fine.all():
            return None
        ranking = self.ranking.rounded()
        return None if ranking is None else replace(self, ranking=ranking)

    def sums(self, table: Table, clusters: Ints) -> _Sums:
        table = self.change(table) if self.change else table
        ranked = transforms.with_ranks(table, table.layout.is_number, self.ranking)
        summed = self.features.summed(table, ranked, clusters, self.d)
        return _Sums(Moments.of_table(ranked), summed, ShiftSums.of(self.means, table, clusters))


class ClusterPasses(Passes):
    def __init__(self, source: KeyedSource, options: Testing, split: Split) -> None:
        self._keyed = source
        super().__init__(source, options, partial(_extended, split, self.design))

    @property
    def design(self) -> Design:
        return Design(cluster=self._keyed.keys, lost_rows=self._keyed.lost_rows)

    def with_ranks(self, scans: Mapping[Key, Scan]) -> dict[Key, Scan]:
        """One pass with a shuffle, after one for the coefficients of any curves and products.

        Clusters so large that the sketches' ranks are too roughly centred take a second shuffle.
        """
        many = {key: found for key, found in scans.items() if not why_too_few(found)}
        first = self._with_clusters(super().with_ranks(many) if self._options.kind.shapes else many)
        rough = {
            key: found
            for key, found in first.items()
            if not self._options.kind.shapes and _added_effect(found) > _MOST_ADDED_EFFECT
        }
        return dict(scans) | first | self._with_clusters(rough)

    def is_enough(self, scans: Mapping[Key, Scan]) -> bool:
        return not (self._source.may_load and any(map(_is_in_doubt, scans.values())))

    def excerpts(self, scans: Mapping[Key, Scan]) -> Callable[[Key], Sequence[Excerpt]]:
        """None are needed, since nothing is left undeclared."""
        return lambda key: ()

    def _with_clusters(self, scans: Mapping[Key, Scan]) -> dict[Key, Scan]:
        samples = {key: self._options.kind(Sample.of(s.moments)).sample for key, s in scans.items()}
        keys = [key for key, sample in samples.items() if sample.indicator_squares.any()]
        if not keys:
            return {}
        empty = self._empty(len(scans[keys[0]].layout.labels))
        jobs = {key: self._job(key, scans[key], samples[key]) for key in keys}
        done = {}
        for key, sums in self._shuffled(jobs, empty).items():
            found, job, shapes = scans[key], jobs[key], scans[key].shapes
            if shapes is None:
                table = job.change(empty) if job.change else empty
                shapes = Shapes(Features(table, samples[key]))
                shapes = replace(shapes, sums=shapes.summing(table))
            observed = shapes.scores(sums.ranked).n_observed
            clusters = sums.clusters._replace(sums=sums.clusters.sums.standardised(observed))
            margin = sums.shifts.margin(job.means)
            done[key] = replace(
                found, ranked=sums.ranked, shapes=shapes, clusters=clusters, margin=margin
            )
        return done

    def _job(self, key: Key, found: Scan, sample: Sample) -> _Job:
        assert found.ranking is not None
        shapes = found.shapes.polynomials() if found.shapes else []
        return _Job(
            change=self._changes.get(key),
            ranking=found.ranking,
            features=PileFeatures.of(sample, found.layout.is_number, found.ranked, shapes),
            d=len(sample.variables) if sums_by_column(sample) else 0,
            means=Means.of_moments(found.layout.variables, found.moments),
        )

    def _empty(self, n_columns: int) -> Table:
        """The columns of each group before its transform, with no rows."""
        table = Part(self._source.header).encode(self._source.plans)
        return self.design.extended(replace(table, columns=table.columns[: n_columns - 1]))

    def _shuffled(self, jobs: Mapping[Key, _Job], empty: Table) -> dict[Key, _Sums]:
        width = len(empty.columns) + 1
        cells = sum(job.means.n_rows * max(len(job.features), width) for job in jobs.values())
        n_piles = math.ceil(cells / _PILE_CELLS)
        numbers = {key: k for k, key in enumerate(jobs)}
        dtype: type = np.float64
        rounded = {key: found for key, job in jobs.items() if (found := job.rounded())}
        if len(rounded) == len(jobs):
            jobs, dtype = rounded, np.float32
        deal = partial(_deal, self._source.plans, self._split, numbers, dtype, n_piles)
        summarise = partial(_summarise, list(jobs.items()), empty, dtype)
        return self._source.fold_piles(deal, n_piles, summarise, partial(merge_groups, _Sums.merge))


def _extended(
    split: Split, design: Design, raw: RawTable, table: Table
) -> Iterator[tuple[Key, Table]]:
    return ((key, design.extended(rows)) for key, rows in split(raw, table))


def _deal(
    plans: Plans, split: Split, numbers: Mapping[Key, int], dtype: type, n_piles: int, part: Part
) -> list[bytes]:
    """A row is its hash, its values, and its group's number in place of the column of keys."""
    groups: list[list[Array]] = []
    for key, table in split(part.raw, part.encode(plans)):
        if key in numbers:
            number: Array = np.full(table.n_rows, numbers[key], dtype)
            groups.append([Keys.of(table).hashes(), *packed(table)[:-1], number])
    if not groups:
        return [b""] * n_piles
    hashes, *columns = (
        groups[0] if len(groups) == 1 else map(np.concatenate, zip(*groups, strict=True))
    )
    return dealt(hashes, columns, dtype, n_piles)


def _summarise(
    jobs: Sequence[tuple[Key, _Job]], empty: Table, dtype: type, pieces: Sequence[bytes]
) -> dict[Key, _Sums]:
    (hashes, values), sums = joined(pieces, len(empty.columns), dtype), {}
    numbers = values[-1].astype(np.intp)
    for (key, job), rows in zip(jobs, rows_by_code(numbers), strict=False):
        if len(rows):
            own = values if len(rows) == len(numbers) else values.take(rows, axis=1)
            sums[key] = job.sums(unpacked(own, empty), pd.factorize(hashes[rows])[0])
    return sums


def _is_in_doubt(found: Scan) -> bool:
    if why_too_few(found):
        return bool(found.moments.both_missing.any())
    if not (found.clusters and found.shapes and found.ranked):
        return False
    scores, sums = found.shapes.scores(found.ranked), found.clusters.sums
    return bool(cluster_doubts(scores, sums, clustered_search(scores, sums)[0]))


def _added_effect(found: Scan) -> float:
    """The largest share of a design effect that comes of taking a rank's mean to be a half."""
    assert found.ranked is not None
    assert found.shapes is not None
    assert found.clusters is not None
    ranks, sums = replace(found.shapes.features.sample, moments=found.ranked), found.clusters.sums
    numbers = np.flatnonzero(found.layout.is_number[ranks.variables] & (ranks.sd_in_units > 0))
    offsets = (ranks.mean_in_units[numbers] - 0.5) / ranks.sd_in_units[numbers]
    (_, n, squares), (alone, together) = sums.sizes, sums.values[:, numbers]
    return float((offsets**2 * squares / n / np.maximum(together / alone, 1)).max(initial=0))
