"""A source whose partitions Dask summarises where they lie, and merges in a tree."""

from __future__ import annotations

import contextlib
import operator
from collections.abc import Callable, Sequence
from functools import partial, reduce
from typing import Any, NoReturn, TypeVar

from dask.delayed import Delayed, delayed

from pdmcar._notes import Note
from pdmcar._numerics import chunks
from pdmcar._progress import PATIENCE_SECONDS
from pdmcar._table.part import Part
from pdmcar._table.raw import RawTable
from pdmcar._table.source import MemorySource, Source

T = TypeVar("T")

_BRANCHES = 4  # summaries that one task merges, and so holds at once


class PartitionedSource(Source):
    """`partitions` are the arguments with which `to_raw` makes each partition's table."""

    may_load = False

    def __init__(
        self,
        header: RawTable,
        to_raw: Callable[..., RawTable],
        partitions: Sequence[Sequence[Any]],
        gather: Callable[[], Source],
        max_levels: int,
        notes: Sequence[Note] = (),
    ) -> None:
        super().__init__(header, max_levels, notes)
        self._to_raw, self._partitions, self._gather = to_raw, partitions, gather

    def fold(self, summarise: Callable[[Part], T], merge: Callable[[T, T], T]) -> T:
        return self._folded(partial(_summarise, self._to_raw, summarise), self._partitions, merge)

    def _folded(
        self, job: Callable[..., T], partitions: Sequence[Sequence[Any]], merge: Callable[[T, T], T]
    ) -> T:
        # One node of the graph, so that a worker gets it once however many partitions it has.
        shared = delayed(job, traverse=False)
        leaf = delayed(operator.call, name="mcar-summarise")
        branch = delayed(partial(_merge, merge), name="mcar-merge")
        level: list[Delayed] = [leaf(shared, *arguments) for arguments in partitions]
        while len(level) > 1:
            level = [branch(*level[part]) for part in chunks(len(level), _BRANCHES)]
        with self._progress_bar():
            result: T = level[0].compute()
        return result

    def gathered(self) -> MemorySource:
        source = self._gather().in_memory("Gathering")
        source.progress, source.hint = self.progress, self.hint
        return source

    def in_memory(self, purpose: str) -> NoReturn:
        refuse(purpose)

    def _progress_bar(self) -> contextlib.AbstractContextManager[Any]:
        """Dask calls back from its local schedulers only; a cluster has its dashboard."""
        if not self.progress.watched:
            return contextlib.nullcontext()
        from tqdm.dask import TqdmCallback

        delay = 0 if self.progress.show else PATIENCE_SECONDS
        return TqdmCallback(desc="Partitions", leave=False, delay=delay)  # type: ignore[no-any-return,unused-ignore]


def refuse(purpose: str) -> NoReturn:
    raise ValueError(
        f"{purpose} needs all rows at once, but these data are in Dask partitions. "
        f"Load them, or a part of them, with .compute() first."
    )


def _summarise(to_raw: Callable[..., RawTable], summarise: Callable[[Part], T], *data: Any) -> T:
    return summarise(Part(to_raw(*data)))


def _merge(merge: Callable[[T, T], T], *summaries: T) -> T:
    return reduce(merge, summaries)
