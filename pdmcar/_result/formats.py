"""Numbers, values in the data's units, and notes, as text and as JSON."""

from __future__ import annotations

import math
import re
from collections.abc import Iterable, Mapping, Sequence
from typing import Any

import numpy as np

from pdmcar._column import Kind
from pdmcar._notes import Note
from pdmcar._result.document import QUOTED, wrapped

_SECONDS_IN = {"days": 86_400, "hours": 3600, "minutes": 60}


def format_pvalue(pvalue: float, *, is_bound: bool = False) -> str:
    """Three digits, as in "0.0312", "<= 6e-09" or "< 1e-300"."""
    if pvalue < 1e-300:
        return "< 1e-300"
    return f"<= {pvalue:.3g}" if is_bound else f"{pvalue:.3g}"


def p_is(pvalue: float, *, is_bound: bool = False) -> str:
    """As in "p = 0.0312" or "p <= 6e-09"."""
    text = format_pvalue(pvalue, is_bound=is_bound)
    return f"p {text}" if text.startswith("<") else f"p = {text}"


def percent(share: float) -> str:
    """Whole percents, which never round to none or to all."""
    if 0 < share < 0.0005:
        return "under 0.1%"
    if 0.9995 < share < 1:
        return "over 99.9%"
    return f"{share:.1%}" if 0 < share <= 0.005 or 0.995 <= share < 1 else f"{share:.0%}"


def rounded_up(bound: float) -> str:
    """An upper bound to two places, so that it still is one."""
    return f"{max(math.ceil(round(100 * bound, 9)), 1) / 100:.2f}"


def one_value(value: float, kind: Kind) -> str:
    """A value of a column. Dates and durations are in seconds."""
    if kind == "date":
        return _date(value, "s" if value % 86_400 else "D")
    size, suffix = _unit(abs(value), kind)
    value /= size
    return (f"{value:.0f}" if 1000 <= abs(value) < 1e15 else f"{value:z.4g}") + suffix


def two_values(a: float, b: float, kind: Kind) -> tuple[str, str]:
    """Two means, with digits enough to tell them apart."""
    if kind == "date":
        unit = "D" if abs(a - b) > 2 * _SECONDS_IN["days"] else "s"
        return _date(a, unit), _date(b, unit)
    if kind == "square":
        a, b = np.sqrt(np.maximum([a, b], 0))
    elif kind in ("level", "quartile"):
        a, b = max(a, 0.0), max(b, 0.0)
    size, suffix = _unit(max(abs(a), abs(b)), kind)
    largest = max(abs(a), abs(b)) / size
    # A mean this small beside the other is the rounding error of a zero.
    a, b = (0.0 if abs(mean / size) <= 1e-12 * largest else mean / size for mean in (a, b))
    if not 1e-5 < largest < 1e15 or a == b:
        return f"{a:.4g}{suffix}", f"{b:.4g}{suffix}"
    places = int(np.clip(max(2 - np.log10(largest) // 1, 1 - np.log10(abs(a - b)) // 1), 0, 12))
    return _fixed(a, places, largest) + suffix, _fixed(b, places, largest) + suffix


def mean_and_sd(mean: float, sd: float, kind: Kind) -> str:
    """As in "44.4 (16.9)": both to the third digit of the standard deviation."""
    if not sd > 1e-13 * abs(mean):
        return f"{one_value(mean, kind)} ({'–' if math.isnan(sd) else 0})"
    if kind == "date":
        day = _date(mean, "D" if sd > 2 * _SECONDS_IN["days"] else "s")
        return f"{day} ({one_value(sd, 'duration')})"
    size, suffix = _unit(max(abs(mean), sd), kind)
    mean, sd = mean / size, sd / size
    if not 1e-5 < sd < 1e15:
        return f"{mean:.3g} ({sd:.3g}){suffix}"
    places, largest = max(2 - math.floor(math.log10(sd)), 0), max(abs(mean), sd)
    return f"{_fixed(mean, places, largest)} ({_fixed(sd, places, largest)}){suffix}"


def _fixed(value: float, places: int, largest: float) -> str:
    """Commas start at five digits, since a year takes none."""
    return f"{value:z,.{places}f}" if largest >= 1e4 else f"{value:z.{places}f}"


def _date(seconds: float, unit: str) -> str:
    return str(np.datetime64(round(seconds), "s").astype(f"datetime64[{unit}]")).replace("T", " ")


def _unit(magnitude: float, kind: Kind) -> tuple[float, str]:
    """What to divide a value by, and what then follows it."""
    if kind in ("level", "quartile"):
        return 0.01, "%"
    if kind != "duration":
        return 1, ""
    for unit, seconds in _SECONDS_IN.items():
        if magnitude >= 2 * seconds:
            return seconds, f" {unit}"
    return 1, " seconds"


# Notes

_SENTENCE_END = re.compile(rf"{QUOTED.pattern}|(?P<stop>\.)(?= [^a-z])")


def first_sentence(note: str) -> str:
    """What a note says was seen. The rest of it is the remedy."""
    stops = (found.end() for found in _SENTENCE_END.finditer(note) if found["stop"])
    return str(note)[: next(stops, None)]


def in_lines(text: str, most: int) -> str:
    """The text, cut short if as a bullet it would take more than so many lines."""
    lines = wrapped(text, "  - ")
    if len(lines) <= most:
        return text
    kept = " ".join(line[4:] for line in lines[:most])
    return f"{kept[:-4].rpartition(' ')[0]} ..."


def keywords(options: Mapping[str, Any]) -> str:
    """Options as they would be typed in a call."""
    return ", ".join(f"{name}={value!r}" for name, value in options.items())


def pressing(notes: Iterable[Note]) -> list[Note]:
    """The doubts, and then the cautions."""
    notes = list(notes)
    return [note for level in ("doubt", "caution") for note in notes if note.severity == level]


def in_brief(shown: Sequence[Note], max_lines: int) -> list[str]:
    """Each note in two lines at most, or in one if there are many."""
    if 2 * len(shown) <= max_lines:
        return [_in_two_lines(note) for note in shown]
    lines = [in_lines(first_sentence(note), 1) for note in shown]
    if len(lines) > max_lines:
        lines[max_lines - 1 :] = [f"{len(lines) - max_lines + 1} more are in .summary()."]
    return lines


def _in_two_lines(note: Note) -> str:
    """The whole note if it fits, or else what was seen, with its options if those fit."""
    seen = first_sentence(note)
    choices = [str(note), f"{seen} Consider {keywords(note.options)}."] if note.options else [note]
    fitting = (str(text) for text in choices if in_lines(text, 2) == text)
    return next(fitting, in_lines(seen, 2))


def note_dict(note: Note) -> dict[str, Any]:
    """A note's members, for `strict_json`."""
    return {
        "code": note.code,
        "severity": note.severity,
        "columns": note.columns,
        "options": note.options,
        "text": str(note),
    }


def strict_json(value: Any) -> Any:
    """The value in JSON's own types: NaN becomes None, and what JSON lacks becomes its text."""
    if isinstance(value, np.number | np.bool_) and not isinstance(value, np.timedelta64):
        value = value.item()
    if isinstance(value, Mapping):
        return {str(key): strict_json(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [strict_json(item) for item in value]
    if isinstance(value, float) and not math.isfinite(value):
        return None if math.isnan(value) else str(value)
    return value if value is None or isinstance(value, int | float) else str(value)
