"""The partitions of a Dask DataFrame, whose rows Dask's shuffle can bring together."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from functools import partial
from typing import Any, TypeVar

import numpy as np
import pandas as pd
import pyarrow as pa

from pdmcar._hosts.partitions import Job, PartitionedSource
from pdmcar._table.part import Part
from pdmcar._table.raw import RawTable
from pdmcar._table.source import Deal, Source

T = TypeVar("T")


class FrameSource(PartitionedSource):
    def __init__(
        self,
        header: RawTable,
        to_raw: Callable[[pd.DataFrame], RawTable],
        frame: Any,
        max_levels: int,
        gather: Callable[[], Source],
    ) -> None:
        # Dask's optimiser selects columns by label, so it cannot take duplicates.
        parts = [(part,) for part in frame.to_delayed(optimize_graph=frame.columns.is_unique)]
        super().__init__(header, to_raw, parts, max_levels, gather=gather)
        self._frame = frame

    def fold_piles(
        self,
        deal: Deal,
        n_piles: int,
        summarise: Callable[[Sequence[bytes]], T],
        merge: Callable[[T, T], T],
    ) -> T:
        """A partition becomes one row for each pile, so Dask moves a few long cells."""
        pieces = self._frame.map_partitions(
            partial(_deal, self._to_raw, deal), meta=_as_frame([]), enforce_metadata=False
        )
        # The shuffle holds several copies of what it sends, so it gets about a pile at a time.
        pieces = pieces.repartition(npartitions=max(n_piles, pieces.npartitions))
        # With divisions each pile gets a partition of its own, which a hash would not give it.
        piles = pieces.set_index("pile", divisions=[*range(n_piles + 1)])
        return self._folded(Job(_pieces, summarise), [(p,) for p in piles.to_delayed()], merge)


def _deal(
    to_raw: Callable[[pd.DataFrame], RawTable], deal: Deal, partition: pd.DataFrame
) -> pd.DataFrame:
    return _as_frame(deal(Part(to_raw(partition))))


def _as_frame(pieces: Sequence[bytes]) -> pd.DataFrame:
    rows = pd.arrays.ArrowExtensionArray(pa.array(pieces, pa.large_binary()))
    return pd.DataFrame({"pile": np.arange(len(pieces)), "rows": rows})


def _pieces(pile: pd.DataFrame) -> list[bytes]:
    return [cell.as_buffer() for cell in pa.array(pile["rows"], pa.large_binary())]
