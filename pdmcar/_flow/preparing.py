"""From a source to a method on its sample, or to the reason why there can be no test."""

from __future__ import annotations

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import NoReturn

from pdmcar._calibration.calibration import MOVES, Calibration
from pdmcar._calibration.search.features import Features
from pdmcar._design.design import Design, designed
from pdmcar._design.keyed import KeyedSource
from pdmcar._errors import NotTestableError
from pdmcar._flow import notes
from pdmcar._flow.cluster_passes import passes_of, why_too_few
from pdmcar._flow.scan import Scan, transformed
from pdmcar._methods import limits
from pdmcar._methods.method import Method
from pdmcar._moments.sample import Sample
from pdmcar._notes import Note
from pdmcar._options import Testing
from pdmcar._progress import Progress
from pdmcar._table.excerpt import Excerpt
from pdmcar._table.source import MemorySource, Source
from pdmcar._table.table import Layout, Table
from pdmcar._types import Floats
from pdmcar._wording import count


@dataclass(frozen=True)
class Prepared:
    """A test that has been read, but whose p-value is still to come."""

    source: Source
    options: Testing
    design: Design
    layout: Layout
    table: Table | None  # before any adjustment, if the rows are in memory
    method: Method
    calibration: Calibration
    q: int  # the indicators of the user's own columns, which come first
    explained: Sequence[int]  # the columns whose missingness the design explains
    notes: Sequence[Note]
    margin: Floats | None = None  # of each mean's shift, if clusters were summed in partitions
    excerpts: Callable[[], Sequence[Excerpt]] = tuple  # of rows in partitions, which takes a pass
    sampled: float = 1.0  # as in `Excerpt`, if `table` is one

    def on_rows(self) -> Iterator[Prepared]:
        """The same test with each excerpt of its rows, or else as it is."""
        excerpts = self.excerpts()
        if not excerpts:
            yield self
        for source, sampled in excerpts:
            table = transformed(source, self.options.kind, self.options.transform)
            calibration = replace(self.calibration, table=table)
            some = replace(self, source=source, table=table, calibration=calibration)
            yield replace(some, excerpts=tuple, sampled=sampled)

    def with_rows(self) -> Prepared:
        return next(self.on_rows())

    @property
    def has_unread_columns(self) -> bool:
        return any(plan.reading == "holes" for plan in self.source.plans.values())

    def require_pairs(self) -> None:
        method = self.method
        if not method.has_pairs:
            _refuse(method.why_no_pairs(), self.notes)
        if method.statistic.df <= 0:
            reason = f"Method {method.name!r} has no degrees of freedom here. Try 'An2'."
            _refuse(reason, self.notes)


class Preparation:
    """`source` is the one that was read last, and so has the notes, even after an error."""

    def __init__(self, source: Source, options: Testing) -> None:
        self.source, self._options = source, options
        source.progress = Progress(options.progress)

    @property
    def notes(self) -> list[Note]:
        """One column is refused whatever is declared missing in it, so that is not offered."""
        is_alone = len(self.source.labels) < 2
        return [
            note for note in self.source.notes if not (is_alone and note.code == "suspected-codes")
        ]

    def read(self, searches: bool = True) -> Prepared:
        """`searches` is false if no p-value will be asked for."""
        source, options, kind = self.source, self._options, self._options.kind
        limits.check_columns(len(source.labels))
        if needs := needs_rows(options, isinstance(source, KeyedSource)):
            source = source.in_memory(needs)
        if not isinstance(source, MemorySource):
            return self._of_partitions(searches)
        source, design = designed(source)
        self.source = source
        kind.read(source)
        source.inspect()
        table = adjusted = design.extended(transformed(source, kind, options.transform))
        if design.adjustment:
            kind.limit.check_table(table, options.method)
            adjusted = design.adjustment.adjusted(table)
        return self.of_scan(Scan.of_table(adjusted, kind, source.progress), design, table, adjusted)

    def _of_partitions(self, searches: bool) -> Prepared:
        source, options = self.source, self._options
        options.kind.read(source)
        passes = passes_of(source, options, searches=searches)
        scans = passes.scan()
        # Few rows tell more in memory, and short partitions cannot show how a series' values move.
        gains = passes.searches or options.kind.shapes or scans[()].ordered or options.roles
        gathers = searches and scans[()].is_small and gains
        if not gathers:
            scans = passes.with_calendar(passes.with_ranks(scans))
        if gathers or not passes.is_enough(scans):
            self.source = source.gathered()
            return self.read()
        source.inspect(scans[()].inspection)
        excerpts = partial(passes.excerpts(scans), ())
        return self.of_scan(scans[()], passes.design, excerpts=excerpts)

    def of_scan(
        self,
        found: Scan,
        design: Design,
        table: Table | None = None,
        adjusted: Table | None = None,
        excerpts: Callable[[], Sequence[Excerpt]] = tuple,
    ) -> Prepared:
        source, options = self.source, self._options
        explained = design.explained(table) if table else []
        made = [j for j, column in enumerate(table.columns) if column.auxiliary] if table else []
        sample = Sample.of(found.moments, made + explained)
        told = self.notes + notes.left_out(sample, found.layout, design.adjustment is not None)
        told += notes.explained(explained, design, found.layout)
        _check_size(sample, source, told)
        method = options.kind(sample, found.pattern_sums, source.progress)
        if method.whole.tested.any() and (reason := why_too_few(found)):
            _refuse(reason, told)
        if sample.q:
            method.limit.check_sample(method.sample, method.name)
        features = (
            Features(table, method.sample, method.shapes, design.adjustment) if table else None
        )
        calibration = Calibration(
            method=method,
            requested=options.calibration,
            n_resamples=options.n_resamples,
            rng=options.rng,
            features=found.shapes.features if found.shapes else features,
            table=adjusted,
            lags=found.lags,
            ordered=found.ordered,
            ranked=found.ranked,
            hourly=found.hourly,
            summed=found.clusters,
        )
        if found.shapes and found.ranked:
            calibration.scores = found.shapes.scores(found.ranked)
        return Prepared(
            source=source,
            options=options,
            design=design,
            layout=found.layout,
            table=table,
            method=method,
            calibration=calibration,
            q=len(set(sample.indicators.tolist()).difference(made)),
            explained=explained,
            notes=told,
            margin=found.margin,
            excerpts=excerpts,
        )


def needs_rows(options: Testing, is_keyed: bool = False) -> str:
    """The option that needs all rows at once, if any does. A `KeyedSource` can sum clusters."""
    if options.calibration in MOVES:
        return f"calibration={options.calibration!r}"
    if callable(options.transform):
        return "A function as transform"
    return next((f"{role}=" for role in options.roles if role != "cluster" or not is_keyed), "")


def _check_size(sample: Sample, source: Source, told: Sequence[str]) -> None:
    told = [*told, source.hint]
    filled = len(sample.filled_columns) if sample.n else len(source.labels)
    if filled < 2:
        _refuse(limits.why_too_few_columns(filled, source.original.raw), told)
    if sample.n < limits.LEAST_ROWS:
        _refuse(f"A test needs three rows with values, not {count(sample.n, 'row')}.", told)


def _refuse(reason: str, told: Sequence[str]) -> NoReturn:
    raise NotTestableError(" ".join([reason, *told]).strip())
