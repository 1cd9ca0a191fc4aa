"""The order of the rows in time."""

from __future__ import annotations

import math
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
import pandas as pd

from pdmcar._read.dates import Dates, is_cftime
from pdmcar._types import Array, Floats, Ints

# With fewer steps than this, no shift p-value can be below 0.05.
LEAST_STEPS = 21


@dataclass(frozen=True)
class Timeline:
    """Rows on a grid of ``steps`` times by ``width`` parallel series.

    Position ``t * width + s`` of the grid is row ``order[t * width + s]``, or that very row if
    there is no ``order``. Unless it is ``timed``, the steps are merely the order of the data.
    """

    steps: int
    width: int = 1
    order: Ints | None = None
    timed: bool = True
    shape: tuple[int, ...] = ()  # of a map, with its times first if it is `timed`
    cells: Ints | None = None  # each row's place in `shape`, unless the rows fill it in order
    clock: Array | None = None  # local dates and times; each is that of equally many rows in a row
    clusters: Ints | None = None  # each row's cluster; `order` then brings each together
    visits: bool = False  # whether the rows of a cluster are repeated measures
    times: Array | None = None  # each row's, as a number in any unit

    @classmethod
    def of_index(cls, index: pd.Index, time: object = None) -> Timeline:
        """An index is timed if it, or one of its levels, holds times or is named `time`."""
        untimed = cls(len(index), timed=False)
        if not len(index):
            return untimed
        if not isinstance(index, pd.MultiIndex):
            return cls.of_times(index) if holds_times(index) else untimed
        for level, values in enumerate(index.levels):
            if holds_times(values) or (time is not None and values.name == time):
                others = [codes for k, codes in enumerate(index.codes) if k != level]
                if not others:
                    return cls.of_times(index.get_level_values(level))
                series = others[0].astype(np.intp)
                for codes in others[1:]:
                    series = pd.factorize(series * (int(codes.max()) + 2) + codes, sort=True)[0]
                return cls.of_times(index.get_level_values(level), series)
        return untimed

    @classmethod
    def of_times(cls, times: pd.Index | Array, series: Ints | None = None) -> Timeline:
        """Series that share their times form a grid. Others are laid end to end."""
        times = pd.Index(times)
        return replace(cls._arranged(times, series), clock=clock_of(times), times=_numbers(times))

    @classmethod
    def _arranged(cls, times: pd.Index, series: Ints | None) -> Timeline:
        if times.is_monotonic_increasing and times.is_unique and series is None:
            return cls(len(times))
        step = times.factorize(sort=True, use_na_sentinel=False)[0]
        rows_per_step = np.bincount(step)
        shape = len(rows_per_step), int(rows_per_step.max(initial=1))
        if series is None:
            order = np.argsort(step, kind="stable")
            regular = shape[0] * shape[1] == len(step)
            return cls(*shape, order) if regular else cls(len(step), 1, order)
        if shape[0] * shape[1] == len(step):
            order = np.lexsort((series, step))
            grid = series[order].reshape(shape)
            if (grid == grid[:1]).all():
                return cls(*shape, order)
        return cls(len(step), 1, np.lexsort((step, series)))

    @classmethod
    def of_clusters(cls, clusters: Ints, times: Array | None, before: Timeline) -> Timeline:
        """Within a cluster the rows follow `times`, or else the order that they had."""
        order = (
            before.rows(np.arange(len(clusters))) if times is None else times.argsort(kind="stable")
        )
        order = order[clusters[order].argsort(kind="stable")]
        visits = times is not None
        if times is None and before.timed:
            times = before.times  # an index tells what came before a gap, though not the visit
        return cls(len(order), 1, order, timed=False, clusters=clusters, visits=visits, times=times)

    @property
    def grid(self) -> tuple[int, ...]:
        """The sides of a map that is slid in space, as it has too few times to be shifted."""
        if self.shape and self.timed and self.shape[0] >= LEAST_STEPS:
            return ()
        return tuple(size for size in self.shape if size > 1)

    @property
    def is_ordered(self) -> bool:
        """Whether neighbouring rows are neighbours in time or in space."""
        return self.timed or bool(self.grid)

    @cached_property
    def _positions(self) -> Ints | None:
        return None if self.order is None else np.argsort(self.order)

    @property
    def size(self) -> int:
        return self.steps * self.width

    def rows(self, positions: Ints) -> Ints:
        return positions if self.order is None else self.order[positions]

    def arrange(self, by_row: Array) -> Array:
        return by_row if self.order is None else by_row[self.order]

    def times_of(self, rows: Ints) -> Floats:
        """The rows' times in any unit, or else the numbers of their steps."""
        if self.times is not None:
            times = self.times[rows]
        elif self.timed and self.clock is not None:
            times = self.clock[rows // (self.size // len(self.clock))].view(np.int64)
        else:
            times = (rows if self._positions is None else self._positions[rows]) // self.width
        if times.dtype.kind == "i" and times.size:
            times = times - times.flat[0]  # floats would round nanoseconds since 1970
        return np.asarray(times, dtype=float)

    def take(self, rows: Ints) -> Timeline:
        """The timeline of a table made of these rows. They keep their times and their cells."""
        taken = Timeline(len(rows), timed=False)
        if self.timed:
            position = rows if self._positions is None else self._positions[rows]
            taken = self.of_times(*np.divmod(position, self.width))
            if self.times is not None or self.clock is not None:
                taken = replace(taken, times=self.times_of(rows))
        if self.clock is not None and len(rows):
            taken = replace(taken, clock=self.clock[rows // (self.size // len(self.clock))])
        if self.shape and len(rows):
            # The map is cut down to the lines that still have a cell.
            places = np.unravel_index(rows if self.cells is None else self.cells[rows], self.shape)
            kept, places = zip(*(np.unique(p, return_inverse=True) for p in places), strict=True)
            shape = tuple(map(len, kept))
            cells = np.ravel_multi_index(places, shape)
            is_whole = np.array_equal(cells, np.arange(math.prod(shape)))
            taken = replace(taken, shape=shape, cells=None if is_whole else cells)
        return taken


def _numbers(times: pd.Index) -> Array | None:
    if isinstance(times, pd.DatetimeIndex | pd.TimedeltaIndex | pd.PeriodIndex):
        return np.asarray(times.view(np.int64))
    return times.to_numpy() if times.dtype.kind in "iuf" else None


def clock_of(times: pd.Index) -> Array | None:
    """The times on the wall, if they are dates of the usual calendar."""
    if not len(times) or times.dtype.kind == "m" or not holds_times(times) or is_cftime(times[0]):
        return None
    try:
        dates = (
            times.to_timestamp() if isinstance(times, pd.PeriodIndex) else pd.DatetimeIndex(times)
        )
    except ValueError:  # several zones, or years that pandas cannot hold
        return None
    return Dates.of_index(dates).clock


def holds_times(index: pd.Index) -> bool:
    if isinstance(index, pd.PeriodIndex) or index.dtype.kind in "Mm":
        return True
    if index.dtype != object:
        return False
    return (len(index) > 0 and is_cftime(index[0])) or index.inferred_type in ("date", "datetime")
