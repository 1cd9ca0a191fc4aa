"""The time of each row, from one column or from several, such as year, month, day and hour."""

from __future__ import annotations

import calendar
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from pdmcar._column import Column, RawColumn
from pdmcar._table.raw import RawTable
from pdmcar._table.source import MemorySource
from pdmcar._table.timeline import Timeline, clock_of
from pdmcar._types import Array, Floats, Ints, n_true
from pdmcar._wording import columns, name, words

DAY = 86_400
# Each unit of the calendar with its least and greatest value. Some clocks count hours from 1 to 24.
RANGES = {
    "year": (1700, 2200),
    "quarter": (1, 4),
    "month": (1, 12),
    "week": (1, 53),
    "day of year": (1, 366),
    "day": (1, 31),
    "hour": (0, 24),
    "minute": (0, 59),
    "second": (0, 59),
}
# The units that may follow each, in the order in which they are tried. A "date" is a column of
# dates, and a "clock" is one of durations.
FINER = {
    "": ("date", "year", "month"),
    "year": ("quarter", "month", "week", "day of year"),
    "month": ("day",),
    **dict.fromkeys(("date", "day", "day of year"), ("clock", "hour")),
    "hour": ("minute",),
    "minute": ("second",),
}
_SECONDS = {"date": 1, "clock": 1, "hour": 3600, "minute": 60, "second": 1}
_MONTHS = {
    text.casefold(): month
    for names in (calendar.month_name, calendar.month_abbr)
    for month, text in enumerate(names)
    if month
}


@dataclass(frozen=True)
class Times:
    """`numbers` is the time of each row, and `parts` are the columns that it is made of."""

    numbers: Column
    parts: Sequence[Column]
    units: Sequence[str] = ()  # of the parts, or of one part's digits, if they make dates
    zone: Any = None

    @property
    def is_calendar(self) -> bool:
        """Whether the times are seconds since 1970, though perhaps of a year that is made up."""
        return bool(self.units) or self.numbers.kind == "date"

    @property
    def clock(self) -> Array | None:
        """The dates and times on the wall, or what stands in for them in `hourly_tally`."""
        values = plain(self.numbers)
        if not self.is_calendar:
            return _steps(values)
        seconds = values.round().astype(np.int64)
        if self.numbers.kind != "date":
            return seconds.view("m8[s]")
        dates = pd.DatetimeIndex(seconds.view("M8[s]"))
        return clock_of(dates.tz_localize("UTC").tz_convert(self.zone) if self.zone else dates)

    def split(self, times: Floats) -> list[Floats]:
        """Each part's values at other times."""
        if len(self.parts) == 1 and not self.units:
            return [times]
        if len(self.parts) == 1:
            dates = pd.to_datetime(times, unit="s")
            packed = np.zeros(len(times))
            for unit in self.units:
                packed = 100 * packed + _field(dates, unit, False)
            return [packed]
        if self.units:
            late = "hour" in self.units and plain(self.parts[self.units.index("hour")]).max() == 24
            dates = pd.to_datetime(times - 3600 * late, unit="s")
            fields = [_field(dates, unit, "week" in self.units) for unit in self.units]
            return [
                f + (late and unit == "hour") for f, unit in zip(fields, self.units, strict=True)
            ]
        levels = [np.unique(plain(part)) for part in self.parts]
        places = np.unravel_index(times.round().astype(np.intp), [len(of) for of in levels])
        return [of[place] for of, place in zip(levels, places, strict=True)]


def plain(x: Column) -> Floats:
    """Dates and durations are then in seconds."""
    values: Floats = x.origin + x.unit * np.asarray(x.values, dtype=float)
    return values


def read_time(named: Sequence[RawColumn], read: Sequence[Column]) -> Times:
    """From complete columns, coarsest first, as the host gave them and as they were read."""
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
    if len(parts) > 1 and not times.units and (better := _better_order(parts, times)):
        raise ValueError(
            f"time takes its columns from the coarsest to the finest, and these make dates only "
            f"in another order. Pass time={[part.name for part in better]!r}."
        )
    return times


def _better_order(parts: Sequence[Column], given: Times) -> Sequence[Column] | None:
    """An order that makes dates, if its years were not first, or if the rows follow it better.

    Blocks and trials may make dates as days and months do, so that alone is no sign of a mistake.
    """
    orders = [
        (n_true(np.diff(times.numbers.values) < 0), order)
        for order in _calendar_orders(parts, "")
        if (times := combined(order)).units
    ]
    if not orders:
        return None
    backward, best = min(orders, key=lambda one: one[0])
    is_year_late = fits(best[0], "year") and not fits(parts[0], "year")
    is_followed = 2 * backward < n_true(np.diff(given.numbers.values) < 0)
    return best if is_year_late or is_followed else None


def _calendar_orders(parts: Sequence[Column], coarser: str) -> Iterator[list[Column]]:
    """Every order in which the parts fit ever finer units."""
    if not parts:
        yield []
    for k, part in enumerate(parts):
        for unit in FINER.get(coarser, ()):
            if fits(part, unit):
                for rest in _calendar_orders([*parts[:k], *parts[k + 1 :]], unit):
                    yield [part, *rest]


def as_time(raw: RawColumn, column: Column) -> Column | None:
    """A column's values if they have an order: numbers, dates, ordered labels or months' names."""
    x = column
    is_categorical = isinstance(raw.array.dtype, pd.CategoricalDtype)
    if is_categorical and any(map(str.isdigit, str(list(raw.array.categories[:1])))):
        x = read_alone(RawColumn(raw.label, np.asarray(raw.array)))
    if (months := _months(x)) is not None:
        x = Column.of_numbers(raw.label, months)
    if is_categorical and raw.array.ordered:
        # The categories' order holds, even if their year starts in July.
        codes = np.asarray(raw.array.codes)
        used, first = np.unique(codes, return_index=True)
        values = plain(x)[first[used >= 0]] if x.is_number else None
        if values is None or np.any(np.diff(values) <= 0):
            return Column.of_numbers(raw.label, codes, "level")
    return x if x.is_number else None


def read_alone(raw: RawColumn) -> Column:
    rows = Timeline(len(raw.array), timed=False)
    return MemorySource(RawTable([raw], rows), len(_MONTHS)).table.columns[0]


def zone_of(raw: RawColumn) -> Any:
    dtype = getattr(raw.array.dtype, "pyarrow_dtype", raw.array.dtype)
    return getattr(dtype, "tz", None)


def combined(parts: Sequence[Column], zone: Any = None) -> Times:
    """Dates if the parts make them, or else a count through all combinations of their values."""
    if len(parts) == 1:
        return _unpacked(parts[0]) or Times(parts[0], parts, zone=zone)
    label = words([name(part.name) for part in parts])
    for units in _readings(parts, ""):
        if (seconds := _seconds(dict(zip(units, map(plain, parts), strict=True)))) is not None:
            # Without a year the days of the week are unknown, so these are no real dates.
            dated = Column.of_numbers(label, seconds, "duration" if units[0] == "month" else "date")
            return Times(dated, parts, units)
    codes, levels = zip(*(pd.factorize(part.values, sort=True) for part in parts), strict=True)
    counted = np.ravel_multi_index(codes, [len(of) for of in levels])
    return Times(Column.of_numbers(label, np.asarray(counted)), parts)


def _unpacked(part: Column) -> Times | None:
    """Dates that are written as whole numbers, such as 20240131 or 202401."""
    if part.kind != "number" or not len(part.values):
        return None
    digits = len(f"{part.origin + part.unit * float(part.values[0]):.0f}")
    if digits not in (6, 8):
        return None
    rest, fields = plain(part), {}
    for unit in ("day", "month")[digits == 6 :]:
        rest, fields[unit] = np.divmod(rest, 100)
    fields["year"] = rest
    if not all(fits(Column.of_numbers(unit, values), unit) for unit, values in fields.items()):
        return None
    seconds, units = _seconds(fields), list(fields)[::-1]
    return (
        None
        if seconds is None
        else Times(Column.of_numbers(part.name, seconds, "date"), [part], units)
    )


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


def fits(part: Column, unit: str) -> bool:
    """Whether all of a column's values are possible in that unit."""
    if unit in ("date", "clock"):
        return part.kind == {"date": "date", "clock": "duration"}[unit]
    if part.kind != "number" or part.origin or not len(part.values):
        return False
    least, most = RANGES[unit]
    values = part.values
    if not least <= values[0] <= most or not least <= values.min() <= values.max() <= most:
        return False
    # Years of 52 weeks each are not ISO's, and would seem to lack a week now and then.
    if unit == "week" and values.max() < most:
        return False
    # Weeks, and the days of a month, are not the first days of a year.
    if unit == "day of year" and values.max() <= RANGES["week"][1]:
        return False
    return bool((values % 1 == 0).all())


def _readings(parts: Sequence[Column], coarser: str) -> list[tuple[str, ...]]:
    """Every sequence of units that the parts fit."""
    if not parts:
        return [()]
    units = [unit for unit in FINER.get(coarser, ()) if fits(parts[0], unit)]
    return [(unit, *rest) for unit in units for rest in _readings(parts[1:], unit)]


def _seconds(fields: dict[str, Floats]) -> Floats | None:
    """Since 1970, or None if some row is no date, such as 31 June."""
    seconds = sum(fields[unit] * length for unit, length in _SECONDS.items() if unit in fields)
    if "date" in fields:
        return None if np.ptp(fields["date"] % DAY) else np.asarray(seconds)
    whole = {unit: values.astype(np.int64) for unit, values in fields.items()}
    month = whole["month"] - 1 if "month" in whole else 3 * (whole.get("quarter", 1) - 1)
    if "year" not in whole:
        is_leap = np.any((month == 1) & (whole["day"] == 29))
        whole["year"] = np.full(len(whole["day"]), 2000 if is_leap else 2001)
    months = 12 * (whole["year"] - 1970) + month
    days = _first_day(months) + whole.get("day", whole.get("day of year", 1)) - 1
    end = _first_day(months + (1 if "day" in whole else 12))
    if "week" in whole:
        # ISO's first week has 4 January in it, and 1 January 1970 was a Thursday.
        days, end = (day + 3 - (day + 6) % 7 for day in (days, end))
        days = days + 7 * (whole["week"] - 1)
    return None if np.any(days >= end) else np.asarray(days * float(DAY) + seconds)


def _first_day(months: Any) -> Ints:
    return np.asarray(months).astype("M8[M]").astype("M8[D]").astype(np.intp)


def _field(dates: pd.DatetimeIndex, unit: str, is_iso: bool) -> Floats:
    if is_iso:
        return np.asarray(dates.isocalendar()[unit], dtype=float)
    if unit in ("date", "clock"):
        seconds = np.asarray((dates - pd.Timestamp(0)).total_seconds())
        return np.asarray(seconds % DAY if unit == "clock" else seconds - seconds % DAY)
    return np.asarray(getattr(dates, unit.replace(" ", "_")), dtype=float)


def _months(x: Column) -> Array | None:
    if not x.is_label or not x.levels:
        return None
    months = [_MONTHS.get(level.casefold()) for level in x.levels]
    return None if None in months else np.array(months)[x.codes]
