"""A column of text or objects as its distinct values, each examined once, and a summary of them.

The summaries of partitions merge and stay small, so that one plan can be made for all rows.
"""

from __future__ import annotations

import heapq
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from pdmcar._column import RawColumn
from pdmcar._read import declared, spelling
from pdmcar._read.dates import ORDERS, Dates, is_near_pivot, read_dates
from pdmcar._read.spelling import Form
from pdmcar._types import Array, Bools, Ints

_DECLARED = 0  # in place of the form of a value that is declared missing, or is in no row


class Entries:
    """`codes` gives each row's place among the distinct `values`, or -1 if it is missing."""

    def __init__(self, raw: RawColumn) -> None:
        self.raw = raw
        self.categorical = isinstance(raw.array.dtype, pd.CategoricalDtype)
        self.codes, originals = _factorize(raw.array)
        self.counts = np.bincount(self.codes + 1, minlength=len(originals) + 1)[1:]
        self.values, self.names, kinds = _examine(originals)
        kind, distinct = pd.factorize(np.array(kinds, dtype=object))
        found = [spelling.form_of_shape(k) if isinstance(k, str) else (k, "") for k in distinct]
        self._forms = np.array([form for form, _ in found], dtype=int)[kind]
        self.signs = np.array([sign for _, sign in found], dtype="U1")[kind]
        hits = [self._equal(value) & (self.counts > 0) for value in raw.declared]
        self.matched = {k for k, hit in enumerate(hits) if hit.any()}
        for hit in (*hits, self.counts == 0):
            self._forms[hit] = _DECLARED

    def forms(self) -> list[Form]:
        return [Form(k) for k in np.unique(self._forms).tolist() if k != _DECLARED]

    def of_form(self, *forms: Form) -> Bools:
        """Which of the distinct values occur and have one of these forms."""
        is_wanted = np.zeros(len(Form) + 1, dtype=bool)
        is_wanted[list(forms)] = True
        return np.asarray(is_wanted[self._forms])

    def chosen(self, which: Bools) -> list[Any]:
        return [self.values[k] for k in np.flatnonzero(which).tolist()]

    def spread(self, by_value: Array, *, at_holes: Any) -> Array:
        """An array over the distinct values as an array over the rows."""
        return np.append(by_value, np.array(at_holes, dtype=by_value.dtype))[self.codes]

    @cached_property
    def dates(self) -> dict[str, Dates]:
        """The values that have the form of a date, under each order of day, month and year."""
        values = self.chosen(self.of_form(*spelling.DATES, *spelling.LOCAL_DATES))
        return read_dates([spelling.plain_digits(v) if type(v) is str else v for v in values])

    def _equal(self, value: Any) -> Bools:
        """The distinct values that are this one, in any of its forms."""
        name = _name(value).strip()
        equal = np.array([other == name for other in self.names], dtype=bool)
        if (number := declared.as_number(value)) is not None:
            numeric = self.of_form(Form.NUMBER, Form.WHOLE, Form.POINT, Form.CODE)
            equal[numeric] |= np.array([_is(v, number) for v in self.chosen(numeric)], dtype=bool)
            equal |= np.array([other == str(float(number)) for other in self.names], dtype=bool)
        elif (stamp := declared.as_time(value)) is not None:
            timed = self.of_form(*spelling.DATES)
            stamps = [declared.as_time(v) for v in self.chosen(timed)]
            equal[timed] |= np.array([_same_time(s, stamp) for s in stamps], dtype=bool)
        if (length := declared.as_duration(value)) is not None:
            timed = self.of_form(*spelling.DURATIONS)
            lengths = [declared.as_duration(v) == length for v in self.chosen(timed)]
            equal[timed] |= np.array(lengths, dtype=bool)
        return equal


@dataclass
class Vocabulary:
    """Rows by form, and for each form its first values in sort order with their rows."""

    limit: int
    categorical: bool = False
    rows: Counter[Form] = field(default_factory=Counter)
    values: dict[Form, Counter[str]] = field(default_factory=dict)
    signs: dict[str, str] = field(default_factory=dict)  # an example of each currency or % sign
    impossible_dates: list[str] = field(default_factory=list)
    orders: frozenset[str] = frozenset(ORDERS)  # of day and month, in which all dates exist
    order_matters: bool = False
    nears_pivot: bool = False  # whether a date is close to where two-digit years change century

    @classmethod
    def of(cls, entries: Entries, max_levels: int) -> Vocabulary:
        survey = cls(max(max_levels, 10) + 1, entries.categorical)
        names = np.array(entries.names, dtype=object)
        for form in entries.forms():
            found = entries.of_form(form)
            survey.rows[form] = int(entries.counts[found].sum())
            survey.values[form] = _first(names[found], entries.counts[found], survey.limit)
        numeric = entries.of_form(*spelling.NUMERIC) & (names != "0")
        for sign in set(entries.signs[numeric].tolist()):
            survey.signs[sign] = min(names[numeric & (entries.signs == sign)])
        if survey.n_rows(Form.ISO_DATE, *spelling.LOCAL_DATES):
            clocks = {order: dates.clock for order, dates in entries.dates.items()}
            unread = {order: np.isnat(clock) for order, clock in clocks.items()}
            texts = names[entries.of_form(*spelling.DATES, *spelling.LOCAL_DATES)]
            survey.impossible_dates = sorted(texts[np.all(list(unread.values()), axis=0)])[:1]
            survey.orders = frozenset(order for order in ORDERS if not unread[order].any())
            survey.order_matters = len({clocks[order].tobytes() for order in survey.orders}) > 1
            survey.nears_pivot = any(is_near_pivot(clocks[order]) for order in survey.orders)
        return survey

    def merge(self, other: Vocabulary) -> Vocabulary:
        values = {}
        for form in self.values.keys() | other.values.keys():
            both = self.values.get(form, Counter()) + other.values.get(form, Counter())
            values[form] = Counter({name: both[name] for name in sorted(both)[: self.limit]})
        signs = dict(sorted([*self.signs.items(), *other.signs.items()], reverse=True))
        return Vocabulary(
            self.limit,
            self.categorical or other.categorical,
            self.rows + other.rows,
            values,
            signs,
            sorted(self.impossible_dates + other.impossible_dates)[:1],
            self.orders & other.orders,
            self.order_matters or other.order_matters,
            self.nears_pivot or other.nears_pivot,
        )

    def n_rows(self, *forms: Form) -> int:
        return sum(self.rows[form] for form in forms)

    def names(self, *forms: Form) -> list[str]:
        """The values of these forms in order: all of them, or at least `limit`."""
        return sorted({name for form in forms for name in self.values.get(form, ())})


def _examine(originals: list[Any]) -> tuple[list[Any], list[str], Sequence[str | Form]]:
    """The values stripped, their names, and the shapes of text or the forms of objects."""
    if set(map(type, originals)) == {str}:
        texts = list(map(str.strip, originals))
        joined = "\0".join(texts)
        # Text is quicker in one piece than in many.
        if joined.isascii() and len(shapes := spelling.shape(joined).split("\0")) == len(texts):
            return texts, texts, shapes
    values = [v.strip() if isinstance(v, str) else v for v in originals]
    names = [v if type(v) is str and v.isascii() else _name(v) for v in values]
    kinds = [
        spelling.shape(v) if isinstance(v, str) else spelling.form_of_object(v) for v in values
    ]
    return values, names, kinds


def _is(value: Any, number: float) -> bool:
    """A category of float32 holds -999.9 only to that precision."""
    own = declared.as_number(value)
    if own == number or not isinstance(own, float):
        return own == number
    return abs(number) < 1e38 and own == float(np.float32(number)) and number % 1 != 0


def _same_time(own: pd.Timestamp | None, stamp: pd.Timestamp) -> bool:
    if own is not None and (own.tz is None or stamp.tz is None):
        return own.tz_localize(None) == stamp.tz_localize(None)
    return own == stamp


def _factorize(array: Any) -> tuple[Ints, list[Any]]:
    if isinstance(array.dtype, pd.CategoricalDtype):
        if len(array.categories) <= len(array):
            return array.codes.astype(np.intp), array.categories.tolist()
        used, codes = np.unique(np.r_[-1, array.codes], return_inverse=True)
        return codes[1:] - 1, array.categories.take(used[1:]).tolist()
    try:
        codes, uniques = _by_identity(array) if array.dtype == object else pd.factorize(array)
    except (TypeError, NotImplementedError):
        # Lists and dicts have no hash, so an empty tuple stands for them all.
        cells = np.fromiter(map(_hashable, array), dtype=object, count=len(array))
        codes, uniques = pd.factorize(cells)
    values = uniques.tolist()
    if array.dtype == object and values and getattr(values[0], "tzinfo", None):
        # Dates in a zone may be equal though their offsets differ, as when an hour is repeated.
        known = np.flatnonzero(codes >= 0)
        codes[known], values = np.arange(len(known)), array[known].tolist()
    if bytes in set(map(type, values)):
        values = [v.decode(errors="backslashreplace") if type(v) is bytes else v for v in values]
    return codes, values


def _by_identity(cells: Array) -> tuple[Ints, Array]:
    """As `pandas.factorize`. Equal cells are often one object, whose address hashes fast."""
    addresses = np.frombuffer(cells.tobytes(), dtype=np.intp)
    if len(cells) < 5000 or len(pd.unique(addresses[:2000])) > 1500:
        return pd.factorize(cells)
    places, distinct = pd.factorize(addresses)
    rows = np.empty(len(distinct), dtype=np.intp)
    rows[places] = np.arange(len(cells))
    codes, uniques = pd.factorize(cells[rows])
    return codes[places], uniques


def _hashable(value: object) -> object:
    if value is np.ma.masked or type(value).__name__ == "StataMissingValue":
        return None
    return value if pd.api.types.is_hashable(value) else ()


def _name(value: object) -> str:
    """A value as a label. 4 and 4.0 are one label, as are Unicode's two spellings of é."""
    whole = isinstance(value, float | np.floating) and float(value).is_integer()
    return spelling.normalized("NFC", str(int(value) if whole else value))  # type: ignore[call-overload]


def _first(names: Array, counts: Ints, limit: int) -> Counter[str]:
    if len(names) > limit:
        early = names <= heapq.nsmallest(limit, set(names))[-1]
        names, counts = names[early], counts[early]
    first: Counter[str] = Counter()
    for name, rows in zip(names, counts.tolist(), strict=True):
        first[name] += rows
    return first
