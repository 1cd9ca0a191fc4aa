"""New times, written in the type and the spelling of the column that they join."""

from __future__ import annotations

import datetime as dt
from collections.abc import Sequence
from decimal import Decimal
from typing import Any

import numpy as np
import pandas as pd

from pdmcar._column import Column, RawColumn
from pdmcar._read.columns import read_alone
from pdmcar._read.dates import MONTH_NAMES, ORDERS, Dates, fields_of, is_cftime, read_dates
from pdmcar._read.dtypes import UNITS, column_array, dates_of
from pdmcar._read.spelling import plain_digits
from pdmcar._read.times import quarters_of, ticks_of, without_categories
from pdmcar._types import Array
from pdmcar._wording import columns

_WEEKDAYS = ("Monday", "Tuesday", "Wednesday", "Thursday", "Friday", "Saturday", "Sunday")
_ORDINALS = {1: "st", 2: "nd", 3: "rd", 21: "st", 22: "nd", 23: "rd", 31: "st"}
_FIELDS = {"d": "day", "m": "month", "y": "year"}


def written(raw: RawColumn, part: Column, new: Any, zone: Any) -> pd.Series[Any]:
    """The cells of a column that was read as `part`, at the values that `Times.split` gives.

    A Categorical gains the categories that it lacks.
    """
    if part.kind == "level":
        return pd.Series(pd.Categorical.from_codes(new, dtype=raw.array.dtype))
    old = pd.Series(array := without_categories(raw.array), dtype=array.dtype)
    if part.kind == "date":
        made = _dates(old, dates_of(part), new, zone)
    elif part.kind == "duration":
        made = _durations(old, part, new)
    else:
        made = _numbers(old, part, new)
    if made is None:
        raise ValueError(
            f"New times cannot be spelled as those in {columns([raw.label])} are. Convert it to "
            f"numbers, or with pandas.to_datetime(..., format=...)."
        )
    cells = pd.Series(made, dtype=old.dtype) if isinstance(made, list) else made.astype(old.dtype)
    if not isinstance(raw.array.dtype, pd.CategoricalDtype):
        return cells
    categories = raw.array.categories.append(pd.Index(cells, dtype=old.dtype)).unique()
    read = read_alone(RawColumn(raw.label, column_array(categories.to_series())))
    if read.is_number:
        categories = categories[np.argsort(read.values, kind="stable")]
    return cells.astype(pd.CategoricalDtype(categories, raw.array.ordered))


def _numbers(old: pd.Series[Any], part: Column, new: Array) -> Any:
    example, ticks = old.iloc[0], ticks_of(part)
    if isinstance(example, str) and example.strip().isalpha():
        seen = old.str.strip().unique().tolist()
        return [_name_like(MONTH_NAMES[month - 1], seen) for month in new]
    if part.origin:  # large whole numbers, which a float would round
        numbers = [int(example) + int(step) for step in (new - ticks[0]).tolist()]
    else:
        # Times such as 0.3 were typed, and not summed from steps of 0.1.
        some = ticks[:1000].astype(np.float32 if old.dtype == np.float32 else float)
        places = next((k for k in range(12) if np.array_equal(some.round(k), some)), None)
        numbers = [x if places is None else round(x, places or None) for x in new.tolist()]
    if isinstance(example, str):
        mark = "," if any("," in text for text in _examples(old)) else "."
        return [str(x).replace(".", mark) for x in numbers]
    return [Decimal(str(x)) for x in numbers] if isinstance(example, Decimal) else numbers


def _durations(old: pd.Series[Any], part: Column, new: Array) -> Any:
    example, unit = old.iloc[0], UNITS[part.unit]
    clock = new.view(f"M8[{unit}]")
    if isinstance(example, str):
        return _spelled(Dates(clock, clock), _examples(old))
    if isinstance(example, dt.time):
        return pd.Series(clock).dt.time
    spans = pd.Series((new - ticks_of(part)[0]).view(f"m8[{unit}]")) + pd.Timedelta(example)
    return [span.to_pytimedelta() for span in spans] if type(example) is dt.timedelta else spans


def _dates(old: pd.Series[Any], own: Dates, new: Dates, zone: Any) -> Any:
    example = old.iloc[0]
    if quarters_of(old.iloc[:1].to_numpy()) is not None:
        return pd.DatetimeIndex(new.clock).to_period("Q").astype(str).tolist()
    if isinstance(example, str):
        texts, read = _examples(old), own.instants[:: len(old) // 500 + 1]
        orders = [k for k, x in read_dates(texts).items() if np.array_equal(x.instants, read)]
        spelled = _spelled(new, texts, orders[0]) if orders else None
        is_exact = spelled and np.array_equal(read_dates(spelled)[orders[0]].instants, new.instants)
        return spelled if is_exact else None
    if is_cftime(example):
        return [example + span for span in (new.instants - own.instants[0]).tolist()]
    if isinstance(example, np.datetime64):
        return list(new.clock.astype(example.dtype))
    dates: pd.Series[Any] = pd.Series(new.clock)
    if getattr(example, "tzinfo", None):
        dates = pd.Series(pd.DatetimeIndex(new.instants, tz="UTC").tz_convert(zone or dt.UTC))
    if isinstance(example, pd.Period):
        return dates.dt.to_period(example.freqstr)
    if not isinstance(example, dt.datetime):
        return dates.dt.date
    return dates if isinstance(example, pd.Timestamp) else [x.to_pydatetime() for x in dates]


def _examples(texts: pd.Series[Any]) -> list[str]:
    return [plain_digits(str(text).strip()) for text in texts.iloc[:: len(texts) // 500 + 1]]


def _spelled(dates: Dates, examples: Sequence[str], order: str = ORDERS[0]) -> list[str] | None:
    """The fullest example, with each field replaced by the dates' in the examples' manner."""
    names = dict(zip("abc", (_FIELDS[letter] for letter in order), strict=True))
    spans = [
        {names.get(field, field): span for field, span in fields_of(text).items() if field != "sep"}
        for text in examples
    ]
    template, own = max(zip(examples, spans, strict=True), key=lambda pair: len(pair[1]))
    if not own:
        return None
    seen = {
        field: {
            text[slice(*s[field])] for text, s in zip(examples, spans, strict=True) if field in s
        }
        for field in own
    }
    offsets = (dates.clock - dates.instants) // np.timedelta64(1, "s")
    texts = []
    for date, offset in zip(pd.DatetimeIndex(dates.clock), offsets.tolist(), strict=True):
        text = template
        for field, (start, end) in sorted(own.items(), key=lambda item: item[1], reverse=True):
            text = text[:start] + _field_like(field, date, offset, seen) + text[end:]
        texts.append(text)
    return texts


def _field_like(field: str, date: pd.Timestamp, offset: int, seen: dict[str, set[str]]) -> str:
    """One field of a date as text, with the padding, case and length that were seen in it."""
    like = sorted(seen[field], key=lambda text: (len(text), text))
    if field == "weekday":
        return _name_like(_WEEKDAYS[date.day_of_week], like)
    if field == "month" and like[0].isalpha():
        return _name_like(MONTH_NAMES[date.month - 1], like)
    if field == "ordinal":
        return _name_like(_ORDINALS.get(date.day, "th"), like)
    if field == "half":
        return _name_like("a" if date.hour < 12 else "p", like)
    if field == "zone":
        return _offset_like(offset, like)
    if field == "second":
        # As many decimals as the shortest example that can hold this fraction has.
        full = f"{date.second:02}.{1000 * date.microsecond + date.nanosecond:09}"
        needed = len(full.rstrip("0").rstrip("."))
        return full[: next((len(text) for text in like if len(text) >= needed), needed)]
    number = getattr(date, field)
    if field == "hour" and "day" not in seen and "half" not in seen:
        number += 24 * (date - pd.Timestamp(0)).days  # a duration may pass a day
    elif field == "hour" and "half" in seen:
        number = (number - 1) % 12 + 1
    elif field == "year" and len(like[0]) == 2:
        number %= 100
    return f"{number:0{min(len(like[0]), 4 if field == 'year' else 2)}}"


def _name_like(name: str, like: Sequence[str]) -> str:
    name = name if max(map(len, like)) > len("Sept") or "June" in like else name[:3]
    return name.upper() if like[0].isupper() else name.lower() if like[0].islower() else name


def _offset_like(offset: int, like: Sequence[str]) -> str:
    if not offset and like[0].isalpha():
        return like[0]
    minutes, seconds = divmod(abs(offset), 60)
    fields = [*divmod(minutes, 60), seconds]
    needed = 3 if seconds else 2 if fields[1] or len(like[-1]) > len("+01") else 1
    between = "" if len(like[-1]) == len("+0100") else ":"
    return ("-" if offset < 0 else "+") + between.join(f"{x:02}" for x in fields[:needed])
