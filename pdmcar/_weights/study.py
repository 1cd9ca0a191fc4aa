"""What a call of `weights` or `bias` names: the table, its design, and the rows that count."""

from __future__ import annotations

from collections.abc import Hashable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np
import pandas as pd

from pdmcar._column import Column, RawColumn
from pdmcar._errors import NotTestableError
from pdmcar._methods.limits import check_columns
from pdmcar._notes import Note, NoteKind
from pdmcar._read.times import Times, read_time
from pdmcar._table.profile import Profile, cluster_codes
from pdmcar._table.raw import RawTable
from pdmcar._table.source import MemorySource
from pdmcar._table.table import reject_infinity
from pdmcar._types import Bools, Floats, Ints, n_true
from pdmcar._weights.visits import Visits
from pdmcar._wording import columns, count, listing

# Each visit takes a fit or two of its own, so this many take about ten seconds.
MOST_VISITS = 1000

ROWS_LEFT_OUT = NoteKind(
    "rows-not-weighted",
    "info",
    "Rows are left out of the weights, for having no value at all or a sample weight of 0.",
    weakens_pass=True,
)
VISITS_LEFT_OUT = NoteKind(
    "visits-not-weighted",
    "caution",
    "Rows are left out of the weights, for lacking their person or their time.",
)
DROPOUT_LEFT_OUT = NoteKind(
    "dropout-not-weighted",
    "doubt",
    "Many incomplete rows lack their person or their time, so the weights cannot allow for them.",
)
LONE_ROWS = NoteKind(
    "rows-without-cluster", "info", "Rows that lack their cluster are each a cluster of their own."
)


class Roles(NamedTuple):
    """The columns that `cluster`, `time` and `sample_weight` name."""

    cluster: Sequence[RawColumn] = ()
    time: Sequence[RawColumn] = ()
    sample_weight: Sequence[RawColumn] = ()


@dataclass(frozen=True)
class Study:
    """A table without the rows that are left out. Its columns' holes are masks, or None."""

    source: MemorySource
    rows: Ints | slice  # their places among the rows that were given
    columns: Sequence[Column]
    subset: Sequence[int]  # the columns that a complete row has
    analysed: Sequence[int]  # the same if the caller named them, and else none
    roles: Roles
    clusters: Ints | None
    times: Times | None
    visits: Visits | None
    sample_weights: Floats  # 1 if there are none
    n_blank: int
    notes: Sequence[Note]

    @classmethod
    def of(cls, source: MemorySource, subset: Sequence[RawColumn] | None, roles: Roles) -> Study:
        """Named columns are read even if `columns` and `exclude` leave them out."""
        _check_roles(roles)
        keys = [column.label for column in roles.cluster]
        named = source.header.columns if subset is None else subset
        source = _with_columns(source, [*named, *roles.time], without=keys)
        places = (j for c in named for j, label in enumerate(source.labels) if label == c.label)
        places_of_subset = list(dict.fromkeys(places))
        rows, n_blank, notes = _rows_that_count(source, roles, places_of_subset)
        if not isinstance(rows, slice):
            source = source.with_rows(source.header.take(rows))
            roles = Roles(*([c._replace(array=c.array[rows]) for c in role] for role in roles))
        source.inspect()

        clusters, times, visits = None, None, None
        if roles.cluster and source.header.n_rows:
            clusters, lacking = _clusters(roles.cluster, source)
            if lacking:
                text = f"Each taken as a cluster of its own, for lacking {columns(keys)}:"
                notes.append(LONE_ROWS(f"{text} {count(lacking, 'row')}.", keys))
        if roles.time and clusters is not None:
            times = read_time(roles.time, _read(roles.time, source))
            visits = _visits(clusters, times, roles)
        weights: Floats = np.ones(source.header.n_rows)
        if roles.sample_weight:
            weights = _numbers(_read(roles.sample_weight, source)[0])
        return cls(
            source=source,
            rows=rows,
            columns=_masked(source),
            subset=places_of_subset,
            analysed=[] if subset is None else places_of_subset,
            roles=roles,
            clusters=clusters,
            times=times,
            visits=visits,
            sample_weights=weights,
            n_blank=n_blank,
            notes=notes,
        )

    @property
    def n_rows(self) -> int:
        return self.source.header.n_rows

    @cached_property
    def profile(self) -> Profile:
        return Profile(self.source)

    @cached_property
    def missing(self) -> dict[int, Bools]:
        """Where each incomplete column of the subset is missing."""
        return {j: holes for j in self.subset if (holes := self.columns[j].holes) is not None}

    @cached_property
    def ids(self) -> list[int]:
        """The columns that only number the rows. One of the analysis is none."""
        return [j for j in self.profile.ids if j not in self.analysed]

    @cached_property
    def derived(self) -> list[int]:
        """Under `time`, the columns that are an incomplete one filled in, or its mean or last.

        They tell of a person's later values, and so of dropout, which balancing would turn to bias.
        """
        found = []
        for j, holes in self.missing.items():
            if self.visits is None or not self.columns[j].is_number:
                continue
            y, seen = _numbers(self.columns[j]), ~holes
            forms = np.array([y, self.visits.mean(y, seen), y[self.visits.latest(seen)]])[:, seen]
            for k, x in enumerate(self.columns):
                if x.is_number and k not in (*self.missing, *self.analysed) and seen.any():
                    known = ~x.missing(self.n_rows)[seen]
                    gaps = np.abs(forms - _numbers(x)[seen])[:, known]
                    if known.mean() > 0.5 and gaps.max(axis=1).min() < 1e-6 * np.ptp(forms[0]):
                        found.append(k)
        return found

    @cached_property
    def usable(self) -> dict[int, Column]:
        """The columns that the weights may balance. A cluster's number is no measurement."""
        keys, left_out = {column.label for column in self.roles.cluster}, self.ids + self.derived
        return {
            j: x
            for j, x in enumerate(self.columns)
            if x.has_values and j not in left_out and (j in self.analysed or x.label not in keys)
        }

    def labels(self, positions: Sequence[int]) -> list[Hashable]:
        return [self.columns[j].label for j in positions]

    def option(self, role: str) -> object:
        """What the caller passed as a role: one label, or a list of them."""
        labels = [column.label for column in getattr(self.roles, role)]
        return labels[0] if len(labels) == 1 else labels

    def require_complete_rows(self) -> None:
        missing, n = self.missing, self.n_rows
        if not missing or not np.logical_or.reduce(list(missing.values())).all():
            return
        if empty := [j for j, holes in missing.items() if holes.all()]:
            raise NotTestableError(
                f"No row is complete, as there is no value at all in "
                f"{columns(self.labels(empty), 5)}."
            )
        worst = max(missing, key=lambda j: n_true(missing[j]))
        raise NotTestableError(
            f"No row has a value in all of {columns(self.labels(list(missing)), 5)}. Use fewer "
            f"columns: {self.columns[worst].label!r} alone is missing in "
            f"{count(n_true(missing[worst]), 'row')} of {n:,}."
        )


def _check_roles(roles: Roles) -> None:
    if roles.time and not roles.cluster:
        raise ValueError(
            "time needs cluster, the column that says whose visit a row is. For a single series, "
            "leave time out, and pass a month or another block of time as cluster."
        )
    if both := {c.label for c in roles.time} & {c.label for c in roles.cluster}:
        raise ValueError(f"{listing(both)} cannot be both the cluster and the time.")


def _with_columns(
    source: MemorySource, needed: Sequence[RawColumn], without: Sequence[Hashable]
) -> MemorySource:
    """The source with the `needed` columns, and `without` those others."""
    labels = {column.label for column in needed}
    kept = list(source.header.without([label for label in without if label not in labels]).columns)
    known = {column.label for column in kept}
    kept += {column.label: column for column in needed if column.label not in known}.values()
    check_columns(len(kept))
    others = [column for column in source.header.others if column.label not in labels]
    source = source.with_rows(replace(source.header, columns=kept, others=others))
    reject_infinity(source.table)
    return source


def _masked(source: MemorySource) -> list[Column]:
    table = source.table
    masks = (table.missing(j) for j in range(len(table.columns)))
    return [
        replace(x, holes=holes if holes.any() else None)
        for x, holes in zip(table.columns, masks, strict=True)
    ]


def _read(named: Sequence[RawColumn], source: MemorySource) -> list[Column]:
    return _masked(MemorySource(RawTable(named, source.header.timeline), source.max_levels))


def _lacking(read: Sequence[Column], n_rows: int) -> Bools:
    """The rows that lack any of the columns."""
    masks = [x.holes for x in read if x.holes is not None]
    return np.asarray(np.logical_or.reduce(masks)) if masks else np.zeros(n_rows, dtype=bool)


def _rows_that_count(
    source: MemorySource, roles: Roles, subset: Sequence[int]
) -> tuple[Ints | slice, int, list[Note]]:
    """The rows that the weights speak for, the number of blank ones, and notes on the others."""
    table, n, notes = source.table, source.header.n_rows, list[Note]()
    blank = np.flatnonzero(table.missing(0)) if table.columns else np.arange(0)
    for j in range(1, len(table.columns)):
        blank = blank[table.missing(j, blank)]
    for other in (*source.header.others, *roles.cluster, *roles.sample_weight):
        blank = blank[np.asarray(pd.isna(other.array[blank]))]
    counts = np.ones(n, dtype=bool)
    if 0 < len(blank) < n:
        counts[blank] = False
        text = f"Left out for having no value at all: {count(len(blank), 'row')}."
        notes.append(ROWS_LEFT_OUT(f"{text} The estimates speak for the other rows only."))
    n_blank = n - n_true(counts)

    if roles.time:
        keys = [x for x in _read([*roles.cluster, *roles.time], source) if x.holes is not None]
        labels = [x.label for x in keys]
        lost = np.flatnonzero(counts & _lacking(keys, n))
        counts[lost] = False
        if not counts.any():
            raise NotTestableError(f"Every row lacks a value in {columns(labels)}.")
        text = f"Left out for a missing value in {columns(labels)}: {count(len(lost), 'row')}"
        # So many rows that differ by one standard deviation move a mean by one standard error.
        if any(n_true(table.missing(j, lost)) >= n**0.5 for j in subset):
            remedy = "Pass as time a column that missed visits have too, such as the planned visit."
            text += ", whose missing values the weights therefore do not make up for."
            notes.append(DROPOUT_LEFT_OUT(f"{text} {remedy}", labels))
        elif len(lost):
            notes.append(VISITS_LEFT_OUT(f"{text}. Those rows get no weight.", labels))
    if roles.sample_weight and n:
        (x,) = _read(roles.sample_weight, source)
        is_zero = _checked_weights(x, counts) == 0
        if zeros := n_true(counts & is_zero):
            counts &= ~is_zero
            text = f"Left out for a sample weight of 0: {count(zeros, 'row')}."
            notes.append(ROWS_LEFT_OUT(text, [x.label]))
    return slice(None) if counts.all() else np.flatnonzero(counts), n_blank, notes


def _numbers(x: Column) -> Floats:
    return np.asarray(x.origin + x.unit * np.asarray(x.values, dtype=float))


def _checked_weights(x: Column, counts: Bools) -> Floats:
    """The sample weights, which must be fit for use in the rows that count."""
    if lacking := n_true(_lacking([x], len(counts)) & counts):
        raise ValueError(
            f"The sample weights in {columns([x.label])} are missing in {count(lacking, 'row')}. "
            f"Leave those rows out, or give them a weight of 0."
        )
    if not x.is_number or x.kind != "number":
        raise ValueError(f"sample_weight needs numbers, and {columns([x.label])} holds none.")
    weights = np.where(counts, _numbers(replace(x, values=np.where(counts, x.values, 0))), 0.0)
    if wrong := n_true((weights < 0) | np.isinf(weights)):
        raise ValueError(
            f"The sample weights in {columns([x.label])} are negative or infinite in "
            f"{count(wrong, 'row')}."
        )
    if not weights.any():
        raise ValueError(f"The sample weights in {columns([x.label])} are all 0.")
    return weights


def _clusters(named: Sequence[RawColumn], source: MemorySource) -> tuple[Ints, int]:
    """Each row's cluster, and how many rows lack a key. Each of those is a cluster of its own."""
    lacking = _lacking(_read(named, source), source.header.n_rows)
    codes = np.full(len(lacking), -1)
    if not lacking.all():
        known = np.flatnonzero(~lacking) if lacking.any() else slice(None)
        codes[known] = cluster_codes([c._replace(array=c.array[known]) for c in named])
    return with_lone_rows(codes), n_true(lacking)


def with_lone_rows(codes: Ints) -> Ints:
    """With a new code for each row whose code is -1."""
    lacking = codes < 0
    return np.where(lacking, codes.max() + np.cumsum(lacking), codes)


def _visits(clusters: Ints, times: Times, roles: Roles) -> Visits:
    visits = Visits(clusters, pd.factorize(times.ticks, sort=True)[0])
    who, when = (listing(column.label for column in role) for role in (roles.cluster, roles.time))
    order = visits.order
    if twice := n_true((np.diff(clusters[order]) == 0) & (np.diff(visits.times[order]) == 0)):
        raise NotTestableError(
            f"Under time, a row is one visit of one person, but {count(twice, 'row')} repeat the "
            f"{who} and {when} of another. Pass as cluster the columns that identify a person, or "
            f"leave time out."
        )
    if (most := int(np.bincount(clusters).max())) > MOST_VISITS:
        raise NotTestableError(
            f"Under time, a cluster may have {MOST_VISITS:,} rows, and one of {who} has {most:,}. "
            f"Average the rows over longer periods, or leave time out."
        )
    return visits
