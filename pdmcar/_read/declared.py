"""What `missing_values` may hold, and the forms in which a column may hold each of them."""

from __future__ import annotations

import contextlib
import datetime as dt
from decimal import Decimal
from numbers import Real
from typing import Any

import numpy as np
import pandas as pd

from pdmcar._read import dates
from pdmcar._types import Bools

_TIMES = (dt.date, np.datetime64, pd.Period)
_DURATIONS = (dt.timedelta, np.timedelta64, dt.time)
_KINDS = (str, bytes, Real, Decimal, np.bool_, *_TIMES, *_DURATIONS)


def checked(values: list[Any]) -> list[Any]:
    """Without None and its like, which are missing anyway."""
    for value in values:
        is_scalar = pd.api.types.is_scalar(value) or dates.is_cftime(value)
        if not (isinstance(value, _KINDS) or is_scalar or _is_own_kind(value)):
            raise TypeError(
                f"missing_values takes the values themselves, such as -999, 'refused' or a date, "
                f"and no cell can equal {value!r}. For a rule, use df.mask(...) first."
            )
    present = [value for value in values if not pd.isna(value)]
    return [v.decode(errors="backslashreplace") if isinstance(v, bytes) else v for v in present]


def literal(argument: Any) -> str:
    """Python source for `missing_values`, or for a part of it, that needs no import but pandas."""
    if isinstance(argument, dict):
        items = (f"{literal_label(label)}: {literal(values)}" for label, values in argument.items())
        return "{" + ", ".join(items) + "}"
    if isinstance(argument, list):
        return "[" + ", ".join(map(literal, argument)) + "]"
    value = argument
    if isinstance(value, np.number | np.bool_ | np.str_) and not isinstance(value, np.timedelta64):
        value = float(str(value)) if isinstance(value, np.floating) else value.item()
    is_plain = type(value) in (str, int, bool) or (type(value) is float and np.isfinite(value))
    # Dates, durations, infinity and a user's own labels are matched by their text too.
    return repr(value if is_plain else str(value))


def literal_label(label: object) -> str:
    """Python source for a column's label, or for a list of labels."""
    if isinstance(label, list):
        return "[" + ", ".join(map(literal_label, label)) + "]"
    if isinstance(label, tuple):
        parts = ", ".join(map(literal_label, label))
        return f"({parts},)" if len(label) == 1 else f"({parts})"
    if isinstance(label, pd.Timestamp | pd.Timedelta | pd.Period | pd.Interval):
        return f"pd.{label!r}"
    if isinstance(label, dt.date):
        stamp = f"pd.Timestamp({str(label)!r})"
        return f"{stamp}.date()" if type(label) is dt.date else stamp
    return repr(label.item() if isinstance(label, np.generic) else label)


def as_number(value: object) -> int | float | None:
    is_other = isinstance(value, bool | np.timedelta64)
    if isinstance(value, str | Decimal | Real) and not is_other:
        for convert in (int, float) if isinstance(value, int | str) else (float,):
            with contextlib.suppress(ValueError):
                return convert(value)  # type: ignore[arg-type,no-any-return,unused-ignore]
    return None


def as_time(value: Any) -> pd.Timestamp | None:
    if dates.is_cftime(value):
        return pd.DatetimeIndex(dates.read_dates([value])["dmy"].clock)[0]
    if isinstance(value, _TIMES) or (isinstance(value, str) and any(c.isdigit() for c in value)):
        with contextlib.suppress(ValueError, TypeError, OverflowError):
            if as_number(value) is None:
                return value.to_timestamp() if isinstance(value, pd.Period) else pd.Timestamp(value)
    return None


def as_duration(value: Any) -> pd.Timedelta | None:
    if isinstance(value, dt.time):
        value = value.replace(tzinfo=None).isoformat()
    if isinstance(value, str) and dates.CLOCK.fullmatch(value):
        return pd.Timedelta(seconds=dates.clock_seconds(value))
    if isinstance(value, (str, *_DURATIONS)) and as_number(value) is None:
        with contextlib.suppress(ValueError, TypeError, OverflowError):
            return pd.Timedelta(value)  # type: ignore[arg-type]
    return None


def equal_dates(own: dates.Dates, value: Any) -> Bools:
    """A date without a time zone means that time on the column's own clock."""
    stamp = as_time(value)
    if stamp is None:
        return np.zeros(len(own.clock), dtype=bool)
    # pandas compares dates of different units without the overflow that NumPy has.
    equal = pd.DatetimeIndex(own.clock) == stamp.tz_localize(None)
    if stamp.tz is not None:
        is_naive = own.instants.view(np.int64) == own.clock.view(np.int64)
        equal = (equal & is_naive.all()) | (
            pd.DatetimeIndex(own.instants) == stamp.tz_convert(None)
        )
    return np.asarray(equal)


def _is_own_kind(value: object) -> bool:
    """A label of a user's own class, such as an enum's member, which is matched by its text."""
    is_rule = callable(value) or hasattr(value, "__len__") or isinstance(value, slice)
    return not (is_rule or type(value).__module__ in ("re", "builtins"))
