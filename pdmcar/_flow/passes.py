"""The passes over partitions that a test needs, for the whole table or for each of its groups."""

from __future__ import annotations

import copy
import operator
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import replace
from functools import cache, cached_property, partial
from typing import Any, TypeVar

import numpy as np

from pdmcar._calibration.search.features import Features
from pdmcar._calibration.search.shapes import Shapes, ShapeSums
from pdmcar._design.design import Design
from pdmcar._design.keyed import Keys
from pdmcar._flow.calendars import Glance
from pdmcar._flow.scan import Scan, checked_moments, means_of
from pdmcar._moments.sample import Sample
from pdmcar._moments.sums import Moments
from pdmcar._moments.tally import Tally
from pdmcar._options import Testing
from pdmcar._table import transforms
from pdmcar._table.excerpt import Excerpt, excerpts
from pdmcar._table.inspection import Inspection
from pdmcar._table.part import Part, Plans
from pdmcar._table.raw import RawTable
from pdmcar._table.sketch import Ranking
from pdmcar._table.source import Source
from pdmcar._table.table import Table, reject_infinity
from pdmcar._types import Bools, Ints

T = TypeVar("T")
Key = tuple[Any, ...]
Split = Callable[[RawTable, Table], Iterable[tuple[Key, Table]]]
Change = Callable[[Table], Table]
Ranked = tuple[Moments, ShapeSums | None]
Scanned = tuple[dict[Key, Scan], Glance | None]


def unsplit(raw: RawTable, table: Table) -> list[tuple[Key, Table]]:
    return [((), table)]


class Passes:
    """`split` cuts a partition into groups by key. A whole table is one group, with the key ().

    `searches` is false if no p-value will be asked for.
    """

    def __init__(
        self, source: Source, options: Testing, split: Split = unsplit, searches: bool = True
    ) -> None:
        self._source, self._options, self._split = source, options, split
        self.searches = searches and options.calibration == "auto" and options.kind.resamples
        self._glance: Glance | None = None

    @property
    def design(self) -> Design:
        return Design()

    def is_enough(self, scans: Mapping[Key, Scan]) -> bool:
        """False if the rows in memory would give a sounder test, and the host may load them."""
        return True

    def scan(self) -> dict[Key, Scan]:
        """One pass for the sums, after those that a transform needs."""
        scan = partial(_scan, self._options, self.searches, self._changes)
        glances = self.searches and not self.design.cluster
        job = partial(_scanned, self._source.plans, self._split, scan, glances)
        scans, self._glance = self._source.fold(job, _merge_scanned)
        return scans

    def with_calendar(self, scans: Mapping[Key, Scan]) -> dict[Key, Scan]:
        """One more pass, if the rows have no order of their own and their columns hold dates."""
        done = dict(scans)
        keys = {key for key, s in scans.items() if not s.ordered and s.moments.both_missing.any()}
        if self._glance is None or not keys:
            return done
        tested = self._source.header.columns[: len(next(iter(scans.values())).layout.labels)]
        if dates := self._glance.dates(tested):
            jobs = dict.fromkeys(keys, dates.tally)
            for key, hourly in self._fold(partial(_do_job, jobs, {}), Tally.merge).items():
                done[key] = replace(scans[key], hourly=hourly)
        return done

    def with_ranks(self, scans: Mapping[Key, Scan]) -> dict[Key, Scan]:
        """One more pass, if the search wants the ranks of any variable."""
        jobs, shapes = {}, {}
        for key, found in scans.items():
            if found.ranking is None:
                continue
            sample, chosen = Sample.of(found.moments), found.layout.is_number
            if not sample.indicator_squares.any():
                continue
            if found.empty:
                shapes[key] = Shapes(Features(found.empty, sample, self._options.kind.shapes))
            else:
                chosen &= np.isin(np.arange(len(chosen)), sample.variables[sample.heavy_tailed])
            if key in shapes or chosen.any():
                summing = shapes[key].summing if key in shapes else None
                jobs[key] = partial(_ranked, found.ranking, chosen, summing)
        done = dict(scans)
        for key, (ranked, sums) in self.fold(jobs, _merge_ranked).items():
            summed = replace(shapes[key], sums=sums) if sums else None
            done[key] = replace(scans[key], ranked=ranked, shapes=summed)
        return done

    def fold(
        self, jobs: Mapping[Key, Callable[[Table], T]], merge: Callable[[T, T], T]
    ) -> dict[Key, T]:
        """One pass in which each group that has a job is transformed, and summarised by it."""
        return self._fold(partial(_do_job, jobs, self._changes), merge) if jobs else {}

    def excerpts(self, scans: Mapping[Key, Scan]) -> Callable[[Key], Sequence[Excerpt]]:
        """Some of each group's rows. The first call takes a pass, which serves all groups."""
        source = copy.copy(self._source)  # as it is now, with any keys of groups
        n_rows = {key: found.moments.n_rows for key, found in scans.items()}
        members = partial(_members, source.plans, len(source.labels), self._split)
        taken = cache(partial(excerpts, source, n_rows, members))
        return lambda key: taken()[key]

    @cached_property
    def _changes(self) -> dict[Key, Change]:
        """The transform of each group, fitted to all its rows."""
        transform = self._options.transform
        if transform is None:
            return {}
        if transform == "square":
            moments = self._fold(partial(_moments, self._options), Moments.merge)
            square = transforms.with_squares
            return {key: partial(square, means=means_of(sums)) for key, sums in moments.items()}
        n_groups = 1 if self._split is unsplit else len(self._fold(_n_rows, operator.add))
        rankings = self._fold(partial(_ranking, n_groups), Ranking.merge)
        change = transforms.ranked if transform == "rank" else transforms.binned
        return {key: partial(change, whole=whole) for key, whole in rankings.items()}

    def _fold(
        self, summarise: Callable[[Key, Table], T | None], merge: Callable[[T, T], T]
    ) -> dict[Key, T]:
        by_group = partial(_by_group, self._source.plans, self._split, summarise)
        return self._source.fold(by_group, partial(merge_groups, merge))


def _by_group(
    plans: Plans, split: Split, summarise: Callable[[Key, Table], T | None], part: Part
) -> dict[Key, T]:
    summaries = ((key, summarise(key, table)) for key, table in split(part.raw, part.encode(plans)))
    return {key: summary for key, summary in summaries if summary is not None}


def _scanned(
    plans: Plans, split: Split, scan: Callable[[Key, Table], Scan], glances: bool, part: Part
) -> Scanned:
    table = part.encode(plans)
    scans = {key: scan(key, rows) for key, rows in split(part.raw, table)}
    return scans, Glance.of(table) if glances else None


def _merge_scanned(a: Scanned, b: Scanned) -> Scanned:
    return merge_groups(Scan.merge, a[0], b[0]), a[1] and b[1] and a[1].merge(b[1])


def _members(plans: Plans, width: int, split: Split, raw: RawTable) -> list[tuple[Key, Ints]]:
    """The rows of each group, in a part that has further columns after the source's own."""
    rows = np.arange(raw.n_rows)
    if split is unsplit:
        return [((), rows)]
    numbered = RawTable(raw.columns[:width], Keys(len(rows), timed=False, arrays=[rows]))
    groups = split(numbered, Part(numbered).encode(plans))
    return [(key, Keys.of(table).arrays[0]) for key, table in groups]


def merge_groups(merge: Callable[[T, T], T], a: dict[Key, T], b: dict[Key, T]) -> dict[Key, T]:
    return a | {key: merge(a[key], found) if key in a else found for key, found in b.items()}


def _changed(changes: Mapping[Key, Change], key: Key, table: Table) -> Table:
    return changes[key](table) if changes else table


def _scan(
    options: Testing, searches: bool, changes: Mapping[Key, Change], key: Key, table: Table
) -> Scan:
    return Scan.of_partition(
        _changed(changes, key, table), options.kind, searches, Inspection.of(table)
    )


def _do_job(
    jobs: Mapping[Key, Callable[[Table], T]], changes: Mapping[Key, Change], key: Key, table: Table
) -> T | None:
    return jobs[key](_changed(changes, key, table)) if key in jobs else None


def _moments(options: Testing, key: Key, table: Table) -> Moments:
    return checked_moments(options.kind, table)


def _n_rows(key: Key, table: Table) -> int:
    return table.n_rows


def _ranking(n_groups: int, key: Key, table: Table) -> Ranking:
    reject_infinity(table)
    return Ranking.fine(table, n_groups)


def _ranked(
    whole: Ranking, chosen: Bools, summing: Callable[[Table], ShapeSums] | None, table: Table
) -> Ranked:
    ranked = transforms.with_ranks(table, chosen, whole)
    return Moments.of_table(ranked), summing(ranked) if summing else None


def _merge_ranked(a: Ranked, b: Ranked) -> Ranked:
    return a[0].merge(b[0]), a[1] and b[1] and a[1].merge(b[1])
