"""From a source to a problem of inference, or to the reason why there can be no test.

Every guess that may touch a figure is made here or in what this calls, and from values alone.
"""

from __future__ import annotations

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace
from functools import partial

from pdmcar._calibrate.features import Features
from pdmcar._calibrate.problem import Problem
from pdmcar._errors import NotTestableError, warn_of
from pdmcar._methods import limits
from pdmcar._methods.method import Method
from pdmcar._methods.sample import Sample
from pdmcar._notes import Note
from pdmcar._options import Checking, Testing
from pdmcar._progress import SILENT, Progress
from pdmcar._resolve.design import Design, designed
from pdmcar._resolve.keyed import KeyedSource
from pdmcar._resolve.passes import MOST_GATHERED_ROWS, Passes, Scans
from pdmcar._resolve.scan import Scan, transformed
from pdmcar._resolve.shuffle import needs_exchanges, why_too_few, with_clusters
from pdmcar._resolve.untested import (
    explained_by_design,
    left_out,
    why_too_few_columns,
    why_too_short,
    why_untestable,
)
from pdmcar._table.excerpt import Excerpt, Key
from pdmcar._table.source import MemorySource, Source
from pdmcar._table.table import Layout, Table
from pdmcar._types import Floats


@dataclass(frozen=True)
class Resolved:
    """A test that has been read, but whose p-value is still to come."""

    source: Source
    options: Testing
    design: Design
    layout: Layout
    table: Table | None  # before any adjustment, if the rows are in memory
    problem: Problem
    q: int  # the indicators of the user's own columns, which come first
    explained: Sequence[int]  # the columns whose missingness the design explains
    notes: Sequence[Note]
    margin: Floats | None = None  # of each mean's shift, if clusters were summed in partitions
    excerpts: Callable[[], Sequence[Excerpt]] = tuple  # of rows in partitions, which takes a pass
    sampled: float = 1.0  # as in `Excerpt`, if `table` is one

    @property
    def method(self) -> Method:
        return self.problem.method

    def on_rows(self) -> Iterator[Resolved]:
        """The same test with each excerpt of its rows, or else as it is."""
        excerpts = () if self.design.cluster else self.excerpts()
        if not excerpts:
            yield self
        for source, sampled in excerpts:
            table = transformed(source, self.options.kind, self.options.transform)
            problem = replace(self.problem, table=table)
            some = replace(self, source=source, table=table, problem=problem)
            yield replace(some, excerpts=tuple, sampled=sampled)

    def with_rows(self) -> Resolved:
        return next(self.on_rows())

    @property
    def has_unread_columns(self) -> bool:
        return any(plan.reading == "holes" for plan in self.source.plans.values())

    def ready(self, checking: Checking | None = None) -> Resolved:
        """With what a check asks of the p-value; or a refusal, if there is no pair to test."""
        if self.method.whole.tested.any() and (reason := why_untestable(self.method)):
            raise NotTestableError(" ".join([reason, *self.notes]))
        if checking:
            self.problem.least_resamples = checking.least_resamples
            self.problem.sizes_matter = checking.min_effect > 0
        return self


def resolve(source: Source, options: Testing, *, searches: bool = True) -> Resolved:
    """A whole table. What was reread gives a warning, whether or not the test can be run.

    `searches` is false if no p-value will be asked for.
    """
    resolver = Resolver(source, options)
    try:
        return resolver.read(searches=searches)
    finally:
        if resolver.source.has_been_read:
            warn_of(resolver.notes, source.ignored)


class Resolver:
    """`source` is the one that was read last, and so has the notes, even after an error."""

    def __init__(self, source: Source, options: Testing) -> None:
        self.source, self._options = source, options
        source.progress = Progress(show=options.progress)

    @property
    def notes(self) -> list[Note]:
        """One column is refused whatever is declared missing in it, so that is not offered."""
        if len(self.source.labels) < 2:
            return [note for note in self.source.notes if "missing_values" not in note.options]
        return self.source.notes

    def read(self, *, searches: bool = True) -> Resolved:
        """The whole table, which in partitions is one group."""
        limits.check_columns(len(self.source.labels))
        if needs := needs_rows(self._options, is_keyed=isinstance(self.source, KeyedSource)):
            return self._in_memory(self.source.in_memory(needs))
        if isinstance(self.source, MemorySource):
            return self._in_memory(self.source)
        if (summed := self.summed(searches=searches)) is None:
            return self._in_memory(self.source.gathered())
        passes, scans = summed
        self.source.inspect(scans[()].inspection)
        return self.of_group(passes, scans, ())

    def summed(self, n_keys: int = 0, *, searches: bool = True) -> tuple[Passes, Scans] | None:
        """Each group's sums over the partitions, or None if its rows in memory would tell more."""
        source, options = self.source, self._options
        options.kind.read(source)
        passes = Passes(source, options, n_keys, searches=searches)
        scans = passes.scan()
        n_rows = sum(found.moments.n_rows for found in scans.values())
        if searches and n_rows <= min(MOST_GATHERED_ROWS, 2_000_000 / len(source.labels)):
            # Only the χ² test of independent rows is the same in partitions as in memory.
            is_plain = not (passes.searches or n_keys or options.roles or scans[()].ordered)
            if not is_plain:
                return None
        if not passes.searches:
            return passes, scans
        if not passes.design.cluster:
            scans = passes.with_scores(scans) if options.kind.shapes else passes.with_ranks(scans)
            return passes, passes.with_calendar(scans)
        scans = with_clusters(passes, scans)
        return (
            None
            if source.may_load and any(map(needs_exchanges, scans.values()))
            else (passes, scans)
        )

    def of_group(self, passes: Passes, scans: Scans, key: Key) -> Resolved:
        """One group of rows in partitions."""
        resolved = self._of_scan(scans[key], passes.design)
        return replace(resolved, excerpts=partial(passes.excerpts, key))

    def _in_memory(self, source: MemorySource) -> Resolved:
        options, kind = self._options, self._options.kind
        self.source = source
        source, design = designed(source)
        self.source = source
        kind.read(source)
        source.inspect()
        table = adjusted = design.extended(transformed(source, kind, options.transform))
        if design.adjustment:
            kind.limit.check_table(table, options.method)
            adjusted = design.adjustment.adjusted(table)
        return self._of_scan(Scan.of_table(adjusted, kind, source.progress), design, table)

    def _of_scan(self, found: Scan, design: Design, table: Table | None = None) -> Resolved:
        source, layout = self.source, found.table.layout
        explained = design.explained(table) if table else []
        made = [j for j, column in enumerate(found.table.columns) if column.auxiliary]
        sample = Sample.of(found.moments, made + explained)
        is_adjusted = design.adjustment is not None
        told = self.notes + left_out(sample, layout, source.ignored, adjusted=is_adjusted)
        told += explained_by_design(explained, design, layout)
        filled = len(sample.filled_columns) if sample.n else len(source.labels)
        if filled < 2:
            reason = why_too_few_columns(filled, source.original.raw)
        else:
            reason = why_too_short(sample) or (why_too_few(found) if sample.tested.any() else "")
        if reason:
            raise NotTestableError(" ".join([reason, *told, source.hint]).strip())
        return Resolved(
            source=source,
            options=self._options,
            design=design,
            layout=layout,
            table=table,
            problem=problem_of(found, sample, self._options, table, design, source.progress),
            q=len(set(sample.indicators.tolist()).difference(made)),
            explained=explained,
            notes=told,
            margin=found.margin,
        )


def problem_of(
    found: Scan,
    sample: Sample,
    options: Testing,
    table: Table | None,
    design: Design | None = None,
    progress: Progress = SILENT,
) -> Problem:
    """What inference is given. `table` has the rows before any adjustment, if they are at hand."""
    method = options.kind(sample, found.pattern_sums, progress)
    if sample.q:
        method.limit.check_sample(method.sample, method.name)
    features = found.features
    if table is not None:
        adjustment = design.search_adjustment if design else None
        features = Features(table, method.sample, method.shapes, adjustment)
    problem = Problem(
        method=method,
        requested=options.calibration,
        n_resamples=options.n_resamples,
        rng=options.rng,
        features=features,
        table=None if table is None else found.table,
        lags=found.lags,
        ordered=found.ordered,
        ranked=found.ranked,
        hourly=found.hourly,
        summed=found.clusters,
        steps=found.steps,
    )
    if found.scores:
        problem.scores = found.scores
    return problem


def needs_rows(options: Testing, *, is_keyed: bool = False) -> str:
    """The option that needs all rows at once, if any does. A `KeyedSource` can sum clusters."""
    if options.calibration in ("permutation", "shift"):
        return f"calibration={options.calibration!r}"
    if callable(options.transform):
        return "A function as transform"
    return next((f"{role}=" for role in options.roles if role != "cluster" or not is_keyed), "")
