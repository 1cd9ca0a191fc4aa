"""Dates as instants and as the clock on the wall shows them, from any type and any spelling.

The order of day and month is the whole column's to tell, so text is read under each order.
"""

from __future__ import annotations

import datetime as dt
import re
import zoneinfo
from collections.abc import Sequence
from typing import Any, Final, NamedTuple

import numpy as np
import pandas as pd

from pdmcar._types import Array, Floats, Ints

DAY: Final = 86_400  # seconds
ORDERS: Final = ("dmy", "mdy", "ymd")
MONTH_NAMES: Final = (
    *("January", "February", "March", "April", "May", "June", "July"),
    *("August", "September", "October", "November", "December"),
)
MONTH_NUMBERS: Final = {name[:3].lower(): k + 1 for k, name in enumerate(MONTH_NAMES)}
_LAST_SHORT_YEAR = 40  # two-digit years up to this are of this century

# A group is named for its field. Digits after the name only tell the alternatives apart.
_NAME = "|".join(f"{name}|{name[:3]}" for name in MONTH_NAMES) + "|sept"
_WEEKDAY = r"(?:mon|tue|wed|thu|fri|sat|sun)[a-z]*"
_ZONE = r"Z|UTC|GMT|[-+]\d\d(?::?\d\d(?::\d\d)?)?"
_CLOCK = (
    r"(?P<hour>\d{1,3}):(?P<minute>\d\d)(?::(?P<second>\d\d(?:\.\d+)?))?"
    r"(?: ?(?P<half>[ap])\.?m\.?)?"
)
_DAYS = (
    r"(?P<a>\d{1,2})(?P<sep>[-/.]| (?=\d\d? \d{4})) ?(?P<b>\d{1,2})(?P=sep) ?(?P<c>\d{4}|\d\d)",
    r"(?P<year1>\d{4})[-/.年] ?(?P<month1>\d{1,2})[-/.月] ?(?P<day1>\d{1,2})[日.]?",
    rf"(?P<year2>\d{{4}})[-/ ]?(?P<month2>{_NAME})[-/ ]?(?P<day2>\d{{1,2}})",
    r"(?P<day3>\d{1,2})(?P<ordinal3>st|nd|rd|th)?\.?[-/ ]?(?:of )?"
    rf"(?P<month3>{_NAME})[.,]?[-/ ]?(?P<year3>\d{{4}}|\d\d)",
    rf"(?P<month4>{_NAME})\.?[-/ ](?P<day4>\d{{1,2}})(?P<ordinal4>st|nd|rd|th)?"
    r",?[-/ ](?P<year4>\d{4}|\d\d)",
    # C's ctime, and the date command, put the year after the time of day.
    rf"(?P<month5>{_NAME}) +(?P<day5>\d\d?) (?P<hour5>\d\d):(?P<minute5>\d\d):(?P<second5>\d\d)"
    rf"(?: (?P<zone5>{_ZONE}))? (?P<year5>\d{{4}})",
)
CLOCK: Final = re.compile(_CLOCK, re.IGNORECASE)
DATE: Final = re.compile(
    rf"(?:(?P<weekday>{_WEEKDAY})\.?,? )?(?:{'|'.join(_DAYS)})"
    rf"(?:(?:T|:|,? |, at | at ){_CLOCK} ?(?P<zone>{_ZONE})?)?",
    re.IGNORECASE,
)
MONTH: Final = re.compile(
    rf"(?P<year1>\d{{4}})[-/M ](?P<month1>(?<! )\d\d|{_NAME})"
    rf"|(?P<month2>{_NAME}|\d{{1,2}}(?=/))\.?[-/ ](?P<year2>\d{{4}})",
    re.IGNORECASE,
)
_LAST_ZONE = re.compile(rf"(?:{_ZONE})$")


class Dates(NamedTuple):
    """Two arrays of datetime64 in one unit, with NaT for what is missing or is no date."""

    instants: Array  # in UTC
    clock: Array  # on the wall; dates without a zone are their own instants

    @classmethod
    def of_index(cls, index: pd.DatetimeIndex) -> Dates:
        if index.tz is None:
            return cls(index.to_numpy(), index.to_numpy())
        instants = index.tz_convert(None).to_numpy()
        return cls(instants, on_the_wall(instants, index.tz))

    def take(self, places: Ints) -> Dates:
        """The dates at these places, with NaT at -1."""
        missing = np.array(["NaT"], dtype=self.clock.dtype)
        return Dates(*(np.concatenate([part, missing])[places] for part in self))


def on_the_wall(instants: Array, zone: Any) -> Array:
    """What a zone's clocks show at instants in UTC."""
    # Near the last date that Python or the unit can hold, the offset is that of two days before.
    is_narrow = instants.dtype == "M8[ns]"
    bounds = ("1677-09-24", "2262-04-09") if is_narrow else ("0001-01-03", "9999-12-30")
    inside = np.clip(instants, *np.array(bounds, dtype=instants.dtype))
    local = (
        pd.DatetimeIndex(inside).tz_localize("UTC").tz_convert(zone).tz_localize(None).to_numpy()
    )
    clock = local + (instants - inside)
    has_overflown = (clock < local) != (instants < inside)
    return np.where(has_overflown, local, clock)


def in_utc(clock: Array, zone: Any, nonexistent: Any = "shift_forward") -> Array:
    """The instants at which a zone's clocks first show these times."""
    first = np.ones(len(clock), dtype=bool)
    dates = pd.DatetimeIndex(clock).tz_localize(zone, ambiguous=first, nonexistent=nonexistent)
    return dates.tz_convert(None).to_numpy()


def fitting_zone(dates: Dates) -> Any:
    """The zone that best gives dates their offsets from UTC, or None if they are of several.

    Text holds only the offsets, which do not say when summer time began between two rows.
    """
    offsets = dates.clock - dates.instants
    if np.all(offsets == offsets[0]):
        return dt.timezone(pd.Timedelta(offsets[0]))
    order = np.argsort(dates.instants, kind="stable")
    changes = np.flatnonzero(np.diff(offsets[order]))[:100]
    some = dates.take(np.r_[order[changes], order[changes + 1], order[:: len(order) // 100 + 1]])
    best, share = None, 0.9  # a stray date may have any offset
    # Several zones may fit. Europe's come first, as their neighbours change at other hours.
    for name in sorted(zoneinfo.available_timezones(), key=lambda z: ("Europe" not in z, z)):
        zone = zoneinfo.ZoneInfo(name)
        if (fit := np.mean(on_the_wall(some.instants, zone) == some.clock)) > share:
            best, share = zone, fit
        if share == 1:
            break
    return best


def is_cftime(value: object) -> bool:
    return type(value).__module__.partition(".")[0] == "cftime"


def read_dates(values: Sequence[Any]) -> dict[str, Dates]:
    """Date objects, and text in any known spelling, under each order of day, month and year."""
    if len(values) and all(map(is_cftime, values)):
        # Such calendars have days that others lack, so only the time between dates carries over.
        epoch = values[0].replace(
            year=1970, month=1, day=1, hour=0, minute=0, second=0, microsecond=0
        )
        dates = np.array([value - epoch for value in values], dtype="m8[us]").view("M8[us]")
        return dict.fromkeys(ORDERS, Dates(dates, dates))
    texts = [str(v.to_timestamp() if isinstance(v, pd.Period) else v) for v in values]
    iso = read_iso(pd.Series(texts, dtype=object))
    unread = np.flatnonzero(np.isnat(iso.clock))
    if not len(unread):
        return dict.fromkeys(ORDERS, iso)
    found = {}
    for order, rest in _read_spelled([texts[k] for k in unread]).items():
        # Microseconds reach every century, which the nanoseconds of pandas 2 do not.
        found[order] = Dates(*(part.astype("M8[us]") for part in iso))
        found[order].instants[unread], found[order].clock[unread] = rest
    return found


def read_iso(texts: pd.Series[str]) -> Dates:
    """ISO 8601 text, which pandas reads quickly; NaT for any other."""
    parsed = pd.to_datetime(texts, format="ISO8601", utc=True, errors="coerce", cache=False)
    instants = pd.DatetimeIndex(parsed).tz_convert(None).to_numpy()
    some = texts.iloc[:: len(texts) // 100 + 1].dropna().tolist()
    if not any(_offset(text) for text in some if ":" in text):
        return Dates(instants, instants)
    # Few endings differ, so each is read once. A date alone ends in its day, and not in an offset.
    codes, endings = pd.factorize(texts.str[-len("+00:00:00") :].where(texts.str.len() > 10))
    offsets = np.array([*map(_offset, endings), 0], dtype="m8[s]")
    return Dates(instants, instants + offsets[codes])


def fields_of(text: str) -> dict[str, tuple[int, int]]:
    """Where each field of a date, a month or a time of day stands in its text."""
    match = DATE.fullmatch(text) or MONTH.fullmatch(text) or CLOCK.fullmatch(text)
    if match is None:
        return {}
    return {name.rstrip("12345"): match.span(name) for name, v in match.groupdict().items() if v}


def clock_seconds(text: str) -> float:
    """The seconds since midnight of text such as "2:30 pm"."""
    return _seconds({name: text[a:b] for name, (a, b) in fields_of(text).items()})


def is_near_pivot(clock: Array) -> bool:
    """Whether some date is within ten years of either end of the century that short years get."""
    years = clock.astype("M8[Y]").view(np.int64) + 1970
    return bool(np.any((years - _LAST_SHORT_YEAR + 9) % 100 < 20))


def first_day(months: Any) -> Ints:
    """The first day of each month. Both are counted from the start of 1970."""
    return np.asarray(months).astype("M8[M]").astype("M8[D]").astype(np.int64)


def _read_spelled(texts: Sequence[str]) -> dict[str, Dates]:
    rows = [_numbers({k: text[a:b] for k, (a, b) in fields_of(text).items()}) for text in texts]
    first, second, third, short, seconds, offset, is_free, has_hyphens = np.array(rows).T
    # Only three bare numbers are free to be read in another order than day, month, year.
    month, day = np.where(is_free, [first, second], [second, first])
    year, last = np.where(is_free, [first, third], [third, first])
    days = {
        "dmy": _days(_full_year(third, short), second, first),
        "mdy": _days(_full_year(third, short), month, day),
        "ymd": _days(_full_year(year, short), second, last),
    }
    # A short year stands first only between hyphens, or where nothing else is possible.
    if not (np.isnan(days["dmy"]).any() and np.isnan(days["mdy"]).any()):
        days["ymd"][is_free > has_hyphens] = np.nan
    since_midnight = np.round(seconds * 1e6).astype("m8[us]")
    clocks = {order: days[order].astype("M8[D]") + since_midnight for order in ORDERS}
    return {order: Dates(clock - offset.astype("m8[s]"), clock) for order, clock in clocks.items()}


def _numbers(fields: dict[str, str]) -> tuple[float, ...]:
    """A date's three numbers, which are day, month and year unless their order is free.

    Then follow: whether the last has two digits, the time of day and the offset in seconds,
    whether the order is free, and whether hyphens stand between the numbers.
    """
    seconds = _seconds(fields) if "hour" in fields else 0.0
    if seconds > DAY or not {"a", "year"} & fields.keys():
        return (np.nan,) * 3 + (0,) * 5
    if "a" in fields:
        day, month, year = fields["a"], fields["b"], fields["c"]
    else:
        day, month, year = fields.get("day", "1"), fields["month"], fields["year"]
    numbers = int(day), MONTH_NUMBERS.get(month[:3].lower()) or int(month), int(year)
    offset = _offset(fields.get("zone", ""))
    return *numbers, len(year) == 2, seconds, offset, "a" in fields, fields.get("sep") == "-"


def _seconds(fields: dict[str, str]) -> float:
    hours = int(fields["hour"])
    if "half" in fields:
        hours = hours % 12 + (12 if fields["half"] in "pP" else 0)
    return 3600 * hours + 60 * int(fields["minute"]) + float(fields.get("second", 0))


def _offset(text: str) -> int:
    """The seconds by which the zone at the end of a text is ahead of UTC."""
    zone = _LAST_ZONE.search(text)
    if zone is None or zone[0][0] not in "+-":
        return 0
    digits = zone[0][1:].replace(":", "").ljust(6, "0")
    seconds = 3600 * int(digits[:2]) + 60 * int(digits[2:4]) + int(digits[4:])
    return -seconds if zone[0][0] == "-" else seconds


def _full_year(year: Floats, is_short: Floats) -> Floats:
    return np.where(is_short, year + np.where(year <= _LAST_SHORT_YEAR, 2000, 1900), year)


def _days(year: Floats, month: Floats, day: Floats) -> Floats:
    """The days since 1970, with NaN for one that does not exist."""
    months = np.nan_to_num(12 * (year - 1970) + month - 1)
    first, after = first_day(months), first_day(months + 1)
    exists = (month >= 1) & (month <= 12) & (day >= 1) & (day <= after - first)
    return np.where(exists, first + day - 1, np.nan)
