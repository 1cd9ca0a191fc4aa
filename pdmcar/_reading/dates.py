"""Dates and clock times in text. The order of day and month is the whole column's to tell."""

from __future__ import annotations

import re
from collections.abc import Sequence
from typing import Any, Final

import numpy as np
import pandas as pd

from pdmcar._types import Floats

ORDERS: Final = ("dmy", "mdy", "ymd")

_NAMES = "jan feb mar apr may jun jul aug sep oct nov dec".split()  # noqa: SIM905
_MONTH = (
    r"(?:jan(?:uary)?|feb(?:ruary)?|mar(?:ch)?|apr(?:il)?|may|june?|july?|aug(?:ust)?"
    r"|sep(?:t|tember)?|oct(?:ober)?|nov(?:ember)?|dec(?:ember)?)"
)
_CLOCK = r"(?P<h>\d{1,3}):(?P<m>\d\d)(?::(?P<s>\d\d(?:\.\d+)?))?(?: ?(?P<half>[ap])\.?m\.?)?"
_DAY = r"(?:st|nd|rd|th)?"
CLOCK: Final = re.compile(_CLOCK, re.IGNORECASE)
DATE: Final = re.compile(
    r"(?:(?:mon|tue|wed|thu|fri|sat|sun)[a-z]*\.?,? )?"
    r"(?:(?P<a>\d{1,2})(?P<sep>[-/.]| (?=\d\d? \d{4})) ?(?P<b>\d{1,2})(?P=sep) ?(?P<c>\d{4}|\d\d)"
    r"|(?P<y1>\d{4})[-/.年] ?(?P<m1>\d{1,2})[-/.月] ?(?P<d1>\d{1,2})[日.]?"
    rf"|(?P<y2>\d{{4}})[-/ ]?(?P<m2>{_MONTH})[-/ ]?(?P<d2>\d{{1,2}})"
    rf"|(?P<d3>\d{{1,2}}){_DAY}\.?[-/ ]?(?:of )?(?P<m3>{_MONTH})[.,]?[-/ ]?(?P<y3>\d{{4}}|\d\d)"
    rf"|(?P<m4>{_MONTH})\.?[-/ ](?P<d4>\d{{1,2}}){_DAY},?[-/ ](?P<y4>\d{{4}}|\d\d))"
    rf"(?:(?:T|:|,? |, at | at ){_CLOCK} ?(?:Z|UTC|GMT|(?P<zone>[-+]\d\d):?(?P<minutes>\d\d)?)?)?",
    re.IGNORECASE,
)
# C's ctime, and the date command, put the year after the time of day.
_YEAR_LAST = re.compile(r"(\w{3} \w{3}) +(\d\d?) (\d\d:\d\d:\d\d(?: \S+)?) (\d{4})")
MONTH: Final = re.compile(
    rf"(?P<y1>\d{{4}})[-/M ](?P<m1>(?<! )\d\d|{_MONTH})"
    rf"|(?P<m2>{_MONTH}|\d{{1,2}}(?=/))\.?[-/ ](?P<y2>\d{{4}})",
    re.IGNORECASE,
)
# Two-digit years up to this are of this century.
_PIVOT = 40


def local_dates(texts: Sequence[str]) -> dict[str, Floats]:
    """Seconds since 1970 under each order of the fields; NaN for a day that does not exist."""
    fields = np.array([_fields(text) for text in texts], dtype=float).reshape(-1, 5).T
    a, b, c, clock, kind = fields
    free = kind > 0
    month, day = np.where(free, [a, b], [b, a])
    year, last = np.where(free, [a, c], [c, a])
    seconds = {
        "dmy": _days(c, b, a) + clock,
        "mdy": _days(c, month, day) + clock,
        "ymd": _days(year, b, last) + clock,
    }
    # A short year stands first only between hyphens, or where nothing else is possible.
    usual = not (np.isnan(seconds["dmy"]).any() and np.isnan(seconds["mdy"]).any())
    if usual:
        seconds["ymd"][kind == 1] = np.nan
    return seconds


def year_before_clock(text: str) -> str:
    match = _YEAR_LAST.fullmatch(text)
    return match.expand(r"\1 \2 \4 \3") if match else text


def clock_seconds(text: str) -> float:
    match = CLOCK.fullmatch(text)
    return _clock(match) if match else np.nan


def is_cftime(value: object) -> bool:
    return type(value).__module__.partition(".")[0] == "cftime"


def parse_dates(values: Sequence[Any]) -> pd.DatetimeIndex:
    """Date objects and ISO 8601 text, in UTC; NaT for a day that does not exist."""
    if len(values) and all(map(is_cftime, values)):
        # Such calendars have days that others lack, so only the time between dates carries over.
        epoch = values[0].replace(
            year=1970, month=1, day=1, hour=0, minute=0, second=0, microsecond=0
        )
        return of_seconds(np.array([(value - epoch).total_seconds() for value in values]))
    stamps = [value.to_timestamp() if isinstance(value, pd.Period) else value for value in values]
    index = pd.Index(stamps, dtype=object)
    return pd.DatetimeIndex(pd.to_datetime(index, format="ISO8601", utc=True, errors="coerce"))


def of_seconds(seconds: Floats) -> pd.DatetimeIndex:
    ticks = np.where(np.isnan(seconds), np.iinfo(np.int64).min, np.round(seconds * 1e3))
    return pd.DatetimeIndex(ticks.astype(np.int64).view("datetime64[ms]"))


def _fields(text: str) -> tuple[float, float, float, float, int]:
    """Day, month, year, the time of day, and 0; or three fields in any order, and 1 or 2."""
    match = DATE.fullmatch(year_before_clock(text)) or MONTH.fullmatch(text)
    if match is None:
        return np.nan, np.nan, np.nan, np.nan, 0
    found = {
        name[0] if name[-1].isdigit() else name.upper(): v
        for name, v in match.groupdict().items()
        if v
    }
    clock = _clock(match) if "H" in found else 0.0
    if "ZONE" in found:
        minutes = 60 * abs(int(found["ZONE"])) + int(found.get("MINUTES", 0))
        clock -= 60 * minutes * (-1 if found["ZONE"][0] == "-" else 1)
    if "A" in found:
        return int(found["A"]), int(found["B"]), int(found["C"]), clock, 1 + (found["SEP"] == "-")
    month = int(found["m"]) if found["m"].isdigit() else _NAMES.index(found["m"][:3].lower()) + 1
    return int(found.get("d", 1)), month, int(found["y"]), clock, 0


def _clock(match: re.Match[str]) -> float:
    hours = int(match["h"])
    if match["half"]:
        hours = hours % 12 + 12 * (match["half"].lower() == "p")
    return 3600 * hours + 60 * int(match["m"]) + float(match["s"] or 0)


def _days(year: Floats, month: Floats, day: Floats) -> Floats:
    year = np.where(year < 100, year + np.where(year <= _PIVOT, 2000, 1900), year)
    months = np.nan_to_num(12 * (year - 1970) + month - 1).astype("datetime64[M]")
    first, after = (m.astype("datetime64[D]").astype(float) for m in (months, months + 1))
    exists = (month >= 1) & (month <= 12) & (day >= 1) & (day <= after - first)
    return np.where(exists, 86_400 * (first + day - 1), np.nan)
