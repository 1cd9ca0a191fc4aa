"""A check's options in the types that YAML and JSON both keep. Stored schemas depend on this."""

from __future__ import annotations

import datetime as dt
from collections.abc import Callable, Mapping
from decimal import Decimal
from typing import Any, Final

import numpy as np
import pandas as pd

from pdmcar._reading.dates import is_cftime
from pdmcar._reading.declared import as_duration, as_time

_READERS: Final[dict[str, Callable[[Any], Any]]] = {
    "$tuple": lambda items: tuple(restored(items)),
    "$items": lambda items: {restored(key): restored(item) for key, item in items},
    "$time": pd.Timestamp,
    "$duration": pd.Timedelta,
    "$date": dt.date.fromisoformat,
    "$clock": dt.time.fromisoformat,
    "$period": lambda parts: pd.Period(parts[0], freq=parts[1]),
    "$interval": lambda parts: pd.Interval(*restored(parts)),
}


def plain(value: Any, is_label: bool) -> Any:
    """A label must come back as it was. A missing value need only mean the same."""
    if isinstance(value, tuple):
        return {"$tuple": plain(list(value), is_label)}
    if isinstance(value, list):
        return [plain(item, is_label) for item in value]
    if isinstance(value, Mapping):
        if all(isinstance(key, str) and not key.startswith("$") for key in value):
            return {str(key): plain(item, False) for key, item in value.items()}
        return {"$items": [[plain(key, True), plain(item, False)] for key, item in value.items()]}
    if is_label and (tagged := _tagged_label(value)):
        return tagged
    if isinstance(value, np.datetime64 | pd.Period) or is_cftime(value):
        value = as_time(value)
    if isinstance(value, dt.date):
        return {"$time": value.isoformat()}
    if isinstance(value, dt.timedelta | np.timedelta64 | dt.time):
        return {"$duration": (as_duration(value) or pd.Timedelta(0)).isoformat()}
    if isinstance(value, Decimal):
        return float(value)
    if isinstance(value, np.generic):
        return value.item()
    return int(value) if hasattr(value, "__index__") and not isinstance(value, bool) else value


def restored(value: Any) -> Any:
    if isinstance(value, list):
        return [restored(item) for item in value]
    if not isinstance(value, Mapping):
        return value
    if len(value) == 1 and (tag := next(iter(value))) in _READERS:
        return _READERS[tag](value[tag])
    return {key: restored(item) for key, item in value.items()}


def _tagged_label(value: Any) -> dict[str, Any] | None:
    if isinstance(value, dt.date) and not isinstance(value, dt.datetime):
        return {"$date": value.isoformat()}
    if isinstance(value, dt.time):
        return {"$clock": value.isoformat()}
    if isinstance(value, pd.Period):
        return {"$period": [value.start_time.isoformat(), value.freqstr]}
    if isinstance(value, pd.Interval):
        return {"$interval": plain([value.left, value.right, value.closed], True)}
    return None
