"""The passes over partitions that a test needs, for the whole table or for each of its groups.

A whole table is one group, with the key (). The keys of `test_by` are a source's last columns.
"""

from __future__ import annotations

import copy
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property, partial
from typing import Any, NamedTuple, TypeVar

import numpy as np
import pandas as pd

from pdmcar._calibrate.calendar import sums_by_hour
from pdmcar._calibrate.features import FeatureMap, Features
from pdmcar._calibrate.outcome import SumsByKey
from pdmcar._calibrate.scores import FeatureSums
from pdmcar._methods.moments import Moments
from pdmcar._methods.sample import Sample
from pdmcar._numerics import Groups
from pdmcar._options import Testing
from pdmcar._resolve.design import Design
from pdmcar._resolve.keyed import KeyedSource
from pdmcar._resolve.scan import Scan, checked_moments, means_of, merged
from pdmcar._table import transforms
from pdmcar._table.excerpt import Excerpt, Key, RandomRows, excerpts, stacked
from pdmcar._table.inspection import Inspection
from pdmcar._table.part import Part, Plans
from pdmcar._table.profile import MOST_SEARCHED_COLUMNS, ColumnProfile, Profile, SplitDate
from pdmcar._table.ranks import Ranking
from pdmcar._table.raw import RawTable
from pdmcar._table.source import Source
from pdmcar._table.table import ALL, Table, reject_infinity
from pdmcar._types import Array, Bools, Ints, Rows

T = TypeVar("T")
Change = Callable[[Table], Table]
Scans = dict[Key, Scan]

# So few rows are gathered, since they tell more in memory and are no more than an excerpt.
MOST_GATHERED_ROWS = 20_000


@dataclass(frozen=True)
class Reader:
    """What a worker needs to read a partition, and to cut it into its groups."""

    plans: Plans
    width: int  # of the source
    n_keys: int
    design: Design

    def groups(self, part: Part) -> Iterator[tuple[Key, Rows, Table]]:
        """Each group's key, its rows in the part, and its table without the columns of keys."""
        table = part.encode(self.plans)
        tested = replace(table, columns=table.columns[: self.width - self.n_keys])
        if not self.n_keys:
            yield (), ALL, self.design.extended(tested)
            return
        for key, rows in self._by_key(part.raw, table):
            yield key, rows, self.design.extended(tested.take(rows))

    def members(self, raw: RawTable) -> list[tuple[Key, Ints]]:
        """The rows of each group, in a part that may have further columns."""
        if not self.n_keys:
            return [((), np.arange(raw.n_rows))]
        raw = replace(raw, columns=raw.columns[: self.width])
        return list(self._by_key(raw, Part(raw).encode(self.plans)))

    def _by_key(self, raw: RawTable, table: Table) -> Iterator[tuple[Key, Ints]]:
        codes, distinct, group = [], [], np.zeros(table.n_rows, dtype=np.intp)
        for j in range(self.width - self.n_keys, self.width):
            code, values = pd.factorize(raw.columns[j].array)
            codes.append(np.where(table.missing(j), -1, code))
            distinct.append([*pd.Index(values), None])
            group = pd.factorize(group * len(distinct[-1]) + codes[-1])[0]
        for rows in Groups(group).rows() if table.n_rows else ():
            yield tuple(of[code[rows[0]]] for of, code in zip(distinct, codes, strict=True)), rows


class Passes:
    """`searches` is false if no p-value will be asked for."""

    def __init__(
        self, source: Source, options: Testing, n_keys: int = 0, *, searches: bool = True
    ) -> None:
        self.source, self.options = source, options
        self.searches = searches and options.calibration == "auto" and options.kind.resamples
        self.reader = Reader(source.plans, len(source.labels), n_keys, self.design)
        self._as_opened = copy.copy(source)  # with the columns of keys, which `test_by` drops
        self._n_rows: dict[Key, int] = {}
        self._some_rows: RandomRows | None = None

    @property
    def design(self) -> Design:
        if isinstance(self.source, KeyedSource):
            return Design(cluster=self.source.keys, lost_rows=self.source.lost_rows)
        return Design()

    def scan(self) -> Scans:
        """One pass for the sums, after those that a transform needs."""
        job = partial(_scanned, self.reader, self.options, self.changes, searches=self.searches)
        scanned: _Scanned = self.source.fold(job, merged)
        scans, self._some_rows = scanned
        self._n_rows = {key: found.moments.n_rows for key, found in scans.items()}
        return scans

    def with_ranks(self, scans: Scans) -> Scans:
        """One more pass, if the search needs the ranks of variables that have long tails."""
        jobs = {}
        for key, sample in self.samples(scans).items():
            found = scans[key]
            is_number = found.table.layout.is_number
            heavy = np.isin(np.arange(len(is_number)), sample.variables[sample.heavy_tailed])
            if found.ranking and (heavy & is_number).any():
                jobs[key] = partial(_ranked_moments, found.ranking, heavy & is_number)
        ranked = self._fold_changed(jobs)
        return {key: replace(found, ranked=ranked.get(key)) for key, found in scans.items()}

    def with_scores(self, scans: Scans) -> Scans:
        """One more pass, for the scores of curves and products."""
        features = {key: self.features(key, scans, of) for key, of in self.samples(scans).items()}
        done = dict(scans)
        for key, sums in self.feature_sums(features).items():
            scores = sums.scores(features[key].sample, features[key].families)
            done[key] = replace(scans[key], features=features[key], scores=scores)
        return done

    def with_calendar(self, scans: Scans) -> Scans:
        """One more pass, if the rows have no order of their own and their columns hold dates."""
        keys = {key for key, s in scans.items() if not s.ordered and s.moments.both_missing.any()}
        if not keys or self._some_rows is None:
            return scans
        if (dates := _Dates.among(self.source, self._some_rows.raw)) is None:
            return scans
        hourly = self.source.fold(partial(dates.missing_by_hour, self.reader, keys), merged)
        return scans | {key: replace(scans[key], hourly=sums) for key, sums in hourly.items()}

    def samples(self, scans: Scans) -> dict[Key, Sample]:
        """Of the groups that have a pair to search."""
        samples = {key: self.options.kind(Sample.of(s.moments)).sample for key, s in scans.items()}
        return {key: sample for key, sample in samples.items() if sample.indicator_squares.any()}

    def features(self, key: Key, scans: Scans, sample: Sample) -> Features:
        """Fitted to a group's sketches and, for curves and products, to an excerpt of its rows."""
        found, rows = scans[key], None
        features = Features(found.table, sample, self.options.kind.shapes)
        if features.shapes:
            rows = self.design.extended(self.excerpts(key)[-1].source.table)
            rows = self.changes[key](rows) if self.changes else rows
        assert found.ranking is not None
        features.map = features.map.fit(found.ranking, rows)
        return features

    def feature_sums(self, features: Mapping[Key, Features]) -> dict[Key, FeatureSums]:
        """One pass."""
        jobs = {
            key: partial(_feature_sums, of.map, of.sample.indicators)
            for key, of in features.items()
        }
        return self._fold_changed(jobs)

    def excerpts(self, key: Key) -> Sequence[Excerpt]:
        """Some of a group's rows. The first call takes a pass, which serves all groups."""
        return self._excerpts[key]

    @cached_property
    def _excerpts(self) -> dict[Key, list[Excerpt]]:
        return excerpts(self._as_opened, self._n_rows, self.reader.members, self.reader.n_keys)

    @cached_property
    def changes(self) -> dict[Key, Change]:
        """The transform of each group, fitted to all its rows."""
        transform = self.options.transform
        if transform is None:
            return {}
        if transform == "square":
            moments = self._fold(partial(_moments, self.options))
            square = transforms.with_squares
            return {key: partial(square, means=means_of(sums)) for key, sums in moments.items()}
        n_groups = len(self._fold(_nothing)) if self.reader.n_keys else 1
        change = transforms.ranked if transform == "rank" else transforms.binned
        rankings = self._fold(partial(_fine_ranking, n_groups))
        return {key: partial(change, whole=whole) for key, whole in rankings.items()}

    def _fold(self, summarise: Callable[[Key, Table], T | None]) -> dict[Key, T]:
        return self.source.fold(partial(_by_group, self.reader, summarise), merged)

    def _fold_changed(self, jobs: Mapping[Key, Callable[[Table], T]]) -> dict[Key, T]:
        """One pass in which each group that has a job is transformed, and summarised by it."""
        return self._fold(partial(_do_job, jobs, self.changes)) if jobs else {}


class _Scanned(NamedTuple):
    scans: Scans
    some_rows: RandomRows | None  # in which dates are looked for

    def merge(self, other: _Scanned) -> _Scanned:
        return _Scanned(merged(self.scans, other.scans), merged(self.some_rows, other.some_rows))


class _Dates(NamedTuple):
    """The columns that hold a table's dates, found by the rule for a table in memory."""

    columns: Sequence[int]
    known: RawTable  # some of their rows. Alone, the months of a partition could pass for quarters.

    @classmethod
    def among(cls, source: Source, some: RawTable) -> _Dates | None:
        for dates in Profile(source.read_alike(some)).dates:
            if dates.times and dates.times.is_calendar:
                parts = dates.parts if isinstance(dates, SplitDate) else [dates]
                columns = [part.position for part in parts if part.position is not None]
                return cls(columns, replace(some, columns=[some.columns[j] for j in columns]))
        return None

    def missing_by_hour(self, reader: Reader, keys: set[Key], part: Part) -> dict[Key, SumsByKey]:
        if not part.raw.n_rows or (clock := self._clock(reader.plans, part.raw)) is None:
            return {}
        found = {
            key: sums_by_hour(clock[rows], table.holes())
            for key, rows, table in reader.groups(part)
            if key in keys
        }
        return {key: sums for key, sums in found.items() if sums is not None}

    def _clock(self, plans: Plans, raw: RawTable) -> Array | None:
        """None if the partition has an impossible date, such as 31 June."""
        own = RawTable([raw.columns[j] for j in self.columns], raw.timeline)
        both = stacked([self.known, own])
        read = Part(both).encode({k: plans[j] for k, j in enumerate(self.columns) if j in plans})
        parts = [ColumnProfile(a, read=b) for a, b in zip(both.columns, read.columns, strict=True)]
        dates = SplitDate(parts) if len(parts) > 1 else parts[0]
        if not (dates.times and dates.times.is_calendar) or (known := dates.times.clock) is None:
            return None
        clock = np.full(both.n_rows, "NaT", dtype=known.dtype)
        clock[~dates.missing] = known
        return clock[self.known.n_rows :]


def _scanned(
    reader: Reader, options: Testing, changes: Mapping[Key, Change], part: Part, *, searches: bool
) -> _Scanned:
    scans = {}
    for key, _, table in reader.groups(part):
        changed = changes[key](table) if changes else table
        found = Scan.of_partition(changed, options.kind, searches=searches)
        scans[key] = replace(found, inspection=Inspection.of(table))
    if not searches or reader.design.cluster:
        return _Scanned(scans, None)
    searched = part.raw.columns[: min(reader.width - reader.n_keys, MOST_SEARCHED_COLUMNS)]
    # So many rows show every month, hour and day of the month.
    return _Scanned(scans, RandomRows.of(replace(part.raw, columns=searched), size=3000))


def _by_group(reader: Reader, summarise: Callable[[Key, Table], Any], part: Part) -> dict[Key, Any]:
    summaries = ((key, summarise(key, table)) for key, _, table in reader.groups(part))
    return {key: summary for key, summary in summaries if summary is not None}


def _do_job(
    jobs: Mapping[Key, Callable[[Table], T]], changes: Mapping[Key, Change], key: Key, table: Table
) -> T | None:
    if key not in jobs:
        return None
    return jobs[key](changes[key](table) if changes else table)


def _nothing(key: Key, table: Table) -> dict[Key, Any]:
    return {}


def _moments(options: Testing, key: Key, table: Table) -> Moments:
    return checked_moments(options.kind, table)


def _fine_ranking(n_groups: int, key: Key, table: Table) -> Ranking:
    reject_infinity(table)
    return Ranking.fine(table, n_groups)


def _ranked_moments(whole: Ranking, chosen: Bools, table: Table) -> Moments:
    return Moments.of_table(transforms.with_ranks(table, chosen, whole))


def _feature_sums(features: FeatureMap, indicators: Ints, table: Table) -> FeatureSums:
    return FeatureSums.of(features.transform(table), features.families, table.holes()[indicators])
