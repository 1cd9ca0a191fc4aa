"""Where rows come from: one table in memory, or partitions that never meet."""

from __future__ import annotations

import tempfile
from abc import ABC, abstractmethod
from collections.abc import Callable, Hashable, Iterator, Sequence
from functools import cached_property, partial, reduce
from pathlib import Path
from typing import TypeVar

from pdmcar._notes import Ignored, Note
from pdmcar._progress import SILENT, Progress
from pdmcar._read.dtypes import is_native
from pdmcar._read.notes import joined
from pdmcar._read.plan import with_commonest
from pdmcar._table.inspection import Inspection, Original
from pdmcar._table.part import Part, Plans, count_labels, make_plans, merge_counts, merge_surveys
from pdmcar._table.raw import RawTable
from pdmcar._table.table import Table

T = TypeVar("T")
Deal = Callable[[Part], Sequence[bytes]]  # a part's piece for each bucket


class Source(ABC):
    """`header` has the columns' labels and dtypes, though perhaps none of their rows."""

    may_load = True  # whether `in_memory` gives the rows, however many they are

    def __init__(self, header: RawTable, max_levels: int, notes: Sequence[Note] = ()) -> None:
        self.header, self.max_levels, self._notes = header, max_levels, list(notes)
        self.original = Original(header, max_levels)
        self.progress: Progress = SILENT
        # Of partitions: the same rows, with the columns that were left out after the others.
        self.with_others: Callable[[], Source] | None = None
        self.hint = ""  # the host's advice for when too few columns are found

    @abstractmethod
    def fold(self, summarise: Callable[[Part], T], merge: Callable[[T, T], T]) -> T:
        """One pass: a summary of each part, merged. Both functions must pickle."""

    def fold_buckets(
        self,
        deal: Deal,
        n_buckets: int,
        summarise: Callable[[Sequence[bytes]], T],
        merge: Callable[[T, T], T],
    ) -> T:
        """One pass and a shuffle: a summary of the pieces that are dealt to each bucket, merged.

        A source whose parts lie in other processes brings its own shuffle.
        """
        with tempfile.TemporaryDirectory(prefix="pdmcar-") as folder:
            buckets = _Files([Path(folder, str(k)) for k in range(n_buckets)])
            self.fold(lambda part: buckets.add(deal(part)), lambda *_: None)
            return reduce(
                merge, map(summarise, self.progress.track(buckets, "Clusters", n_buckets))
            )

    @abstractmethod
    def in_memory(self, purpose: str) -> MemorySource:
        """The source itself if all its rows are at hand, or else an error about `purpose`."""

    def gathered(self) -> MemorySource:
        """All the rows in memory. Ask only when they are few."""
        return self.in_memory("Gathering")

    @property
    def labels(self) -> list[Hashable]:
        return [column.label for column in self.header.columns]

    @cached_property
    def plans(self) -> Plans:
        text = [j for j, column in enumerate(self.header.columns) if not is_native(column.array)]
        if not text:
            return {}
        survey = self.fold(
            partial(Part.survey, columns=text, max_levels=self.max_levels), merge_surveys
        )
        return make_plans(self.labels, survey, self.max_levels, self.original.survey)

    @property
    def has_been_read(self) -> bool:
        return "plans" in vars(self)

    @property
    def ignored(self) -> Ignored:
        """The notes that the user has silenced."""
        return self.original.raw.ignored

    @property
    def drafts(self) -> list[Note]:
        """The notes on single columns, before those of one kind are joined."""
        return self._notes + [note for plan in self.plans.values() for note in plan.notes]

    @property
    def notes(self) -> list[Note]:
        return joined(self.drafts, self.original.missing_values, self.ignored)

    def add_notes(self, notes: Sequence[Note]) -> None:
        self._notes += notes

    def read_commonest(self) -> None:
        """Let the commonest labels count in the columns that have too many."""
        unread = {j: plan for j, plan in self.plans.items() if plan.reading == "holes"}
        if unread:
            counts = self.fold(partial(count_labels, unread), merge_counts)
            labels = self.labels
            read = {j: with_commonest(labels[j], plan, counts[j]) for j, plan in unread.items()}
            self.plans = {**self.plans, **read}

    def inspect(self, found: Inspection | None = None) -> None:
        """Note likely codes for missing values, and declared ones that match nothing."""
        found = found or self.fold_tables(Inspection.of, Inspection.merge)
        self.add_notes(found.notes(self.header.columns, self.original))

    def read_alike(self, raw: RawTable) -> MemorySource:
        """Some rows of the first columns, whose text is read as that of the whole source is."""
        source = MemorySource(raw, self.max_levels)
        source.plans = {j: plan for j, plan in self.plans.items() if j < len(raw.columns)}
        return source

    def fold_tables(self, summarise: Callable[[Table], T], merge: Callable[[T, T], T]) -> T:
        """Like `fold`, on each part once it is read."""
        return self.fold(partial(_summarise_encoded, summarise, self.plans), merge)


class MemorySource(Source):
    def __init__(self, raw: RawTable, max_levels: int, notes: Sequence[Note] = ()) -> None:
        super().__init__(raw, max_levels, notes)
        self._part = Part(raw)

    @cached_property
    def table(self) -> Table:
        return self._part.encode(self.plans)

    def fold(self, summarise: Callable[[Part], T], merge: Callable[[T, T], T]) -> T:
        return summarise(self._part)

    def fold_tables(self, summarise: Callable[[Table], T], merge: Callable[[T, T], T]) -> T:
        return summarise(self.table)

    def in_memory(self, purpose: str) -> MemorySource:
        return self

    def read_commonest(self) -> None:
        super().read_commonest()
        vars(self).pop("table", None)

    def with_rows(self, raw: RawTable) -> MemorySource:
        """A source of other rows, read by the same options."""
        source = MemorySource(raw, self.max_levels, self._notes)
        source.progress, source.hint = self.progress, self.hint
        source.original = self.original.with_roles_of(raw)
        return source


class _Files:
    """A shuffle through temporary files, for parts that one process reads in turn."""

    def __init__(self, paths: Sequence[Path]) -> None:
        self._paths = paths
        self._lengths: list[list[int]] = []

    def add(self, pieces: Sequence[bytes]) -> None:
        """One piece for each file."""
        self._lengths.append([len(piece) for piece in pieces])
        for path, piece in zip(self._paths, pieces, strict=True):
            with path.open("ab") as file:
                file.write(piece)

    def __iter__(self) -> Iterator[list[bytes]]:
        for k, path in enumerate(self._paths):
            with path.open("rb") as file:
                yield [file.read(lengths[k]) for lengths in self._lengths]


def _summarise_encoded(summarise: Callable[[Table], T], plans: Plans, part: Part) -> T:
    return summarise(part.encode(plans))
