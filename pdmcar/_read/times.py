"""The time of each row, from one column or from several, such as year, month, day and hour."""

from __future__ import annotations

import datetime as dt
import itertools
import re
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from graphlib import CycleError, TopologicalSorter
from typing import Any, Final

import numpy as np
import pandas as pd

from pdmcar._column import Column, RawColumn
from pdmcar._read.columns import read_alone
from pdmcar._read.dates import MONTH_NAMES, Dates, first_day, fitting_zone, in_utc, on_the_wall
from pdmcar._read.dtypes import UNITS, column_array, date_column, dates_of, wall_clock
from pdmcar._types import Array, Floats, Ints, n_true
from pdmcar._wording import columns, name, words

# Each unit of the calendar with its least and greatest value. Some clocks count hours from 1 to 24.
RANGES: Final = {
    "year": (1700, 2200),  # unless finer units follow, which then leave less doubt
    "quarter": (1, 4),
    "month": (1, 12),
    "week": (1, 53),
    "day of year": (1, 366),
    "day": (1, 31),
    "hour": (0, 24),
    "minute": (0, 59),
    "second": (0, 59),
}
_OF_ANY_CENTURY = RANGES | {"year": (1000, 9999)}
# The units that may follow each, in the order in which they are tried. A "date" is a column of
# dates, and a "clock" is one of durations.
FINER: Final = {
    "": ("date", "year", "month"),
    "year": ("quarter", "month", "week", "day of year"),
    "month": ("day",),
    **dict.fromkeys(("date", "day", "day of year"), ("clock", "hour")),
    "hour": ("minute",),
    "minute": ("second",),
}
_MOST_PARTS = 6  # of a date, from the year to the second
_TIMEDELTAS = {"hour": "m8[h]", "minute": "m8[m]", "second": "m8[s]"}
_MONTHS = {
    spelled.casefold(): k + 1 for k, text in enumerate(MONTH_NAMES) for spelled in (text, text[:3])
}


@dataclass(frozen=True)
class Times:
    """`numbers` is the time of each row, and `parts` are the columns that it is made of."""

    numbers: Column
    parts: Sequence[Column]
    units: Sequence[str] = ()  # of the parts, or of one part's digits, if they make dates
    zone: Any = None  # of the first part, if its type has one

    @property
    def is_calendar(self) -> bool:
        """Whether the times are dates, though perhaps of a year that is made up."""
        return bool(self.units) or self.numbers.kind == "date"

    @cached_property
    def dates(self) -> Dates | None:
        return dates_of(self.numbers) if self.is_calendar else None

    @cached_property
    def ticks(self) -> Array:
        """The times without rounding, as int64 or float64. Dates count their unit from 1970."""
        return self.dates.instants.view(np.int64) if self.dates else ticks_of(self.numbers)

    @cached_property
    def fitted_zone(self) -> Any:
        """The zone of the dates, even if they came as text; None if they are of several zones."""
        assert self.dates is not None
        return self.zone if self.zone and not self.units else fitting_zone(self.dates)

    @property
    def clock(self) -> Array | None:
        """Dates as the wall shows them. Without a year they are durations, and else steps."""
        if self.dates is None:
            with np.errstate(all="ignore"):  # fill values may be as large as floats get
                return _steps(plain(self.numbers))
        clock = self.dates.clock
        return clock if self.numbers.kind == "date" else clock - np.datetime64(0, "s")

    def split(self, ticks: Array) -> list[Any]:
        """Each part at other times: the `Dates` of a column of dates, and else its ticks."""
        if self.dates is None and len(self.parts) == 1:
            return [ticks]
        if self.dates is None:
            levels = [np.unique(ticks_of(part)) for part in self.parts]
            places = np.unravel_index(ticks, [len(of) for of in levels])
            return [of[place] for of, place in zip(levels, places, strict=True)]
        dates = ticks.view(self.dates.instants.dtype)
        if not self.units:
            return [Dates(dates, on_the_wall(dates, self.fitted_zone or dt.UTC))]
        if len(self.parts) == 1:
            fields = [self._field(dates, unit) for unit in reversed(self.units)]
            return [sum(field * 100**k for k, field in enumerate(fields))]
        # Hour 24 belongs to the day before it.
        shift = int("hour" in self.units and self._part("hour").values.max() == 24)
        fields = [self._field(dates - np.timedelta64(shift, "h"), unit) for unit in self.units]
        return [x + shift if u == "hour" else x for x, u in zip(fields, self.units, strict=True)]

    def _part(self, unit: str) -> Column:
        return self.parts[self.units.index(unit)]

    def _field(self, dates: Array, unit: str) -> Any:
        days = dates.astype("M8[D]")
        if unit == "date":
            own = dates_of(self._part(unit))
            clock = days + (own.clock[0] - own.clock[0].astype("M8[D]"))
            return Dates(in_utc(clock, self.zone or fitting_zone(own) or dt.UTC), clock)
        if unit == "clock":
            return (dates - days).astype(f"m8[{UNITS[self._part(unit).unit]}]").view(np.int64)
        index = pd.DatetimeIndex(dates)
        fields = index.isocalendar() if "week" in self.units else index
        return np.asarray(getattr(fields, unit.replace(" ", "_")), dtype=np.int64)


def plain(x: Column) -> Floats:
    """A column's numbers, with dates and durations in seconds."""
    values: Floats = x.origin + x.unit * np.asarray(x.values, dtype=float)
    return values


def ticks_of(x: Column) -> Array:
    """A column's numbers above its origin, without rounding."""
    return x.values.astype(float if x.values.dtype.kind == "f" else np.int64, copy=False)


def read_time(named: Sequence[RawColumn], read: Sequence[Column]) -> Times:
    """From complete columns, coarsest first, as the library gave them and as they were read."""
    parts = []
    for raw, column in zip(named, read, strict=True):
        if (part := as_time(raw, column)) is None:
            raise ValueError(
                f"time needs dates or numbers, and {columns([raw.label])} holds neither, or holds "
                f"dates that can be read in two ways. Convert it with "
                f"pandas.to_datetime(..., format=...), or to an ordered Categorical (an Enum in "
                f"Polars)."
            )
        parts.append(part)
    times = combined(parts, zone_of(named[0]))
    may_be_misordered = 1 < len(parts) <= _MOST_PARTS and not times.units
    if may_be_misordered and (better := _better_order(parts, times)):
        raise ValueError(
            f"time takes its columns from the coarsest to the finest, and these make dates only "
            f"in another order. Pass time={[part.name for part in better]!r}."
        )
    return times


def as_time(raw: RawColumn, column: Column) -> Column | None:
    """A column's values if they have an order: numbers, dates, ordered labels or months' names."""
    array, x = raw.array, column
    is_categorical = isinstance(array.dtype, pd.CategoricalDtype)
    if (
        is_categorical
        and not x.is_number
        and any(map(str.isdigit, str(list(array.categories[:1]))))
    ):
        x = read_alone(RawColumn(raw.label, without_categories(array)))
    if not x.is_number and (quarters := quarters_of(array)) is not None:
        x = read_alone(RawColumn(raw.label, quarters))
    if x.levels and None not in (months := [_MONTHS.get(level.casefold()) for level in x.levels]):
        x = Column.of_numbers(raw.label, np.array(months)[x.codes])
    if is_categorical and array.ordered:
        # The categories' order holds, even if their year starts in July.
        codes = np.asarray(array.codes)
        used, first = np.unique(codes, return_index=True)
        values = x.values[first[used >= 0]] if x.is_number else None
        if values is None or np.any(values[1:] <= values[:-1]):
            return Column.of_numbers(raw.label, codes, "level")
    return x if x.is_number else None


def quarters_of(array: Any) -> Any:
    """Text such as 1990Q1, which is how pandas writes quarters, as periods. None for other text."""

    def is_quarter(cell: object) -> bool:
        return isinstance(cell, str) and bool(re.fullmatch(r"\d{4}Q[1-4]", cell))

    if not (len(array) and is_quarter(array[0])):
        return None
    codes, texts = pd.factorize(array)
    if not all(map(is_quarter, texts)):
        return None
    return pd.PeriodIndex(list(texts), freq="Q").array.take(codes, allow_fill=True)


def without_categories(array: Any) -> Any:
    """A Categorical's values in the type of its categories. Other arrays stay as they are."""
    if not isinstance(array.dtype, pd.CategoricalDtype):
        return array
    categories = column_array(pd.Series(array.categories))
    return pd.api.extensions.take(categories, array.codes, allow_fill=True)


def in_row_order(visits: RawColumn, clusters: Ints) -> Times | None:
    """Visits that have names, if the clusters' rows agree on one order for all of them."""
    codes, names = pd.factorize(visits.array)
    k, rows = len(names), np.argsort(clusters, kind="stable")
    earlier, later = codes[rows[:-1]], codes[rows[1:]]
    follows = (np.diff(clusters[rows]) == 0) & (earlier != later)
    steps = pd.unique((earlier * k + later)[follows])
    graph: TopologicalSorter[int] = TopologicalSorter()
    for step in steps.tolist():
        graph.add(step % k, step // k)
    try:
        order = np.array(list(graph.static_order()), dtype=np.intp)
    except CycleError:
        return None
    # The order is the only one if some cluster has each visit right after the one before it.
    if len(order) < k or not np.isin(order[:-1] * k + order[1:], steps).all():
        return None
    places = Column.of_numbers(visits.label, np.argsort(order)[codes], "level")
    return Times(places, [places])


def zone_of(raw: RawColumn) -> Any:
    """The zone that a column's type names, or that a sample of its objects shares."""
    array = raw.array
    array = array.categories if isinstance(array.dtype, pd.CategoricalDtype) else array
    if array.dtype != object:
        return getattr(getattr(array.dtype, "pyarrow_dtype", array.dtype), "tz", None)
    zones = [getattr(cell, "tzinfo", None) for cell in array[:: len(array) // 50 + 1]]
    # zoneinfo and pytz name their zones. A bare offset says nothing of the other rows.
    names = {getattr(zone, "key", None) or getattr(zone, "zone", None) for zone in zones}
    return zones[0] if len(names) == 1 and None not in names else None


def combined(parts: Sequence[Column], zone: Any = None) -> Times:
    """Dates if the parts make them, or else a count through all combinations of their values."""
    if len(parts) == 1:
        return _unpacked(parts[0]) or Times(parts[0], parts, zone=zone)
    label = words([name(part.name) for part in parts])
    for units in _readings(parts):
        if (dates := _assembled(dict(zip(units, parts, strict=True)))) is not None:
            # Without a year the days of the week are unknown, so these are no real dates.
            numbers = date_column(label, Dates(dates, dates))
            kind = "duration" if units[0] == "month" else numbers.kind
            return Times(replace(numbers, kind=kind), parts, units, zone)
    codes, levels = zip(*(pd.factorize(part.values, sort=True) for part in parts), strict=True)
    counted = np.ravel_multi_index(codes, [len(of) for of in levels])
    return Times(Column.of_numbers(label, np.asarray(counted)), parts)


def fits(part: Column, unit: str, ranges: dict[str, tuple[int, int]] = RANGES) -> bool:
    """Whether all of a column's values are possible in that unit."""
    if unit in ("date", "clock"):
        return part.kind == {"date": "date", "clock": "duration"}[unit]
    if part.kind != "number" or part.origin or not len(part.values):
        return False
    values, (least, most) = part.values, ranges[unit]
    if not least <= values[0] <= most or not least <= values.min() <= values.max() <= most:
        return False
    # Years of 52 weeks each are not ISO's, and would seem to lack a week now and then.
    if unit == "week" and values.max() < most:
        return False
    # Weeks, and the days of a month, are not the first days of a year.
    if unit == "day of year" and values.max() <= RANGES["week"][1]:
        return False
    return values.dtype.kind != "f" or bool((values % 1 == 0).all())


def _readings(parts: Sequence[Column], coarser: str = "") -> list[tuple[str, ...]]:
    """Every sequence of units that the parts fit."""
    if not parts:
        return [()]
    units = [unit for unit in FINER.get(coarser, ()) if fits(parts[0], unit, _OF_ANY_CENTURY)]
    return [(unit, *rest) for unit in units for rest in _readings(parts[1:], unit)]


def _better_order(parts: Sequence[Column], given: Times) -> Sequence[Column] | None:
    """An order that makes dates, if its years were not first, or if the rows follow it better.

    Blocks and trials may make dates as days and months do, so that alone is no sign of a mistake.
    """
    orders = [
        (n_true(np.diff(times.ticks) < 0), order)
        for order in itertools.permutations(parts)
        if _readings(order) and (times := combined(order)).units
    ]
    if not orders:
        return None
    backward, best = min(orders, key=lambda one: one[0])
    is_year_late = fits(best[0], "year") and not fits(parts[0], "year")
    return best if is_year_late or 2 * backward < n_true(np.diff(given.ticks) < 0) else None


def _unpacked(part: Column) -> Times | None:
    """Dates that are written as whole numbers, such as 20240131 or 202401."""
    if part.kind != "number" or part.origin or not len(part.values):
        return None
    usual = float(np.sort(part.values[:9])[len(part.values[:9]) // 2])
    least, most = RANGES["year"]
    units = ["year", "month", "day"] if usual > 1e7 else ["year", "month"]
    if (
        not least <= usual / 100 ** (len(units) - 1) < most + 1
        or not np.isfinite(part.values).all()
    ):
        return None
    rest, fields = part.values, {}
    for unit in units[:0:-1]:
        rest, fields[unit] = np.divmod(rest, 100)
    parts = {unit: Column.of_numbers(unit, x) for unit, x in (fields | {"year": rest}).items()}
    is_possible = all(fits(x, unit, _OF_ANY_CENTURY) for unit, x in parts.items())
    if not is_possible or (dates := _assembled(parts)) is None:
        return None
    return Times(date_column(part.name, Dates(dates, dates)), [part], units)


def _assembled(parts: dict[str, Column]) -> Array | None:
    """The parts by their units as datetime64, or None if some row is no date, such as 31 June."""
    fields = {unit: part.values.astype(np.int64) for unit, part in parts.items()}
    if "date" in parts:
        clock = wall_clock(parts["date"])
        days = clock.astype("M8[D]")
        if np.ptp(clock - days):  # it has times of day of its own
            return None
    elif (days := _days(fields)) is None:
        return None
    dates = days.astype("M8[s]")
    for unit in fields.keys() & _TIMEDELTAS:
        dates += fields[unit].view(_TIMEDELTAS[unit])
    if "clock" in parts:
        dates = dates + np.round(plain(parts["clock"]) * 1e6).astype("m8[us]")
    return dates


def _days(fields: dict[str, Any]) -> Any:
    month = fields["month"] - 1 if "month" in fields else 3 * (fields.get("quarter", 1) - 1)
    if "year" in fields:
        months = 12 * (fields["year"] - 1970) + month
    else:
        is_leap = np.any((month == 1) & (fields["day"] == 29))
        months = 12 * ((2000 if is_leap else 2001) - 1970) + month
    days = first_day(months) + fields.get("day", fields.get("day of year", 1)) - 1
    end = first_day(months + (1 if "day" in fields else 12))
    if "week" in fields:
        # ISO's first week has 4 January in it, and 1 January 1970 was a Thursday.
        days, end = (day + 3 - (day + 6) % 7 for day in (days, end))
        days = days + 7 * (fields["week"] - 1)
    return None if np.any(days >= end) else days.astype("M8[D]")


def _steps(times: Floats) -> Ints | None:
    """Counted from the first time, in the usual gap between two."""
    gaps = np.diff(times)
    gaps = gaps if np.all(gaps > 0) else np.diff(np.unique(times))
    if not len(gaps):
        return None
    # Rounded times have uneven gaps, whose mean is the step.
    usual = np.quantile(gaps, 0.5, method="lower")
    steps = (times - times.min()) / gaps[np.abs(gaps - usual) < usual / 2].mean()
    return steps.round().astype(np.intp) if steps.max() < 2**53 else None
