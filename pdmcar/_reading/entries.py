"""A column of text or objects as its distinct values, each examined once."""

from __future__ import annotations

import itertools
import operator
from collections.abc import Sequence
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from pdmcar._column import RawColumn
from pdmcar._reading import dates, declared, spelling
from pdmcar._reading.spelling import Form
from pdmcar._types import Array, Bools, Floats, Ints

_FORMS = list(Form)
_DECLARED = -1


class Entries:
    def __init__(self, raw: RawColumn) -> None:
        self.raw = raw
        dtype = raw.array.dtype
        self.categorical = isinstance(dtype, pd.CategoricalDtype) or _is_arrow_dictionary(dtype)
        self.codes, originals = _factorize(raw.array)
        self.counts = np.bincount(self.codes + 1, minlength=len(originals) + 1)[1:]
        self.values, self.names, kinds = _examine(originals)
        changed = itertools.compress(
            itertools.count(), map(operator.is_not, originals, self.values)
        )
        self.padded = [
            originals[k] for k in changed if self.counts[k] and "" != self.values[k] != originals[k]
        ]

        kind, distinct = pd.factorize(np.array(kinds, dtype=object))
        found = [spelling.form_of_shape(k) if isinstance(k, str) else (k, "") for k in distinct]
        self._forms = np.array([_FORMS.index(form) for form, _ in found], dtype=int)[kind]
        self.signs = np.array([sign for _, sign in found], dtype="U1")[kind]
        hits = [self._equal(value) & (self.counts > 0) for value in raw.declared]
        self.matched = {k for k, hit in enumerate(hits) if hit.any()}
        for hit in hits:
            self._forms[hit] = _DECLARED

    def forms(self) -> list[Form]:
        return [_FORMS[k] for k in np.unique(self._forms[self.counts > 0]) if k != _DECLARED]

    def of_form(self, *forms: Form) -> Bools:
        """Which of the distinct values occur and have one of these forms."""
        wanted = np.array([form in forms for form in _FORMS] + [False])
        found: Bools = wanted[self._forms] & (self.counts > 0)
        return found

    def chosen(self, which: Bools) -> list[Any]:
        return [self.values[k] for k in np.flatnonzero(which).tolist()]

    def spread(self, by_value: Array, at_holes: Any) -> Array:
        """An array over the distinct values as an array over the rows."""
        return np.append(by_value, np.array(at_holes, dtype=by_value.dtype))[self.codes]

    @cached_property
    def local_dates(self) -> dict[str, Floats]:
        """The seconds of the values in `spelling.LOCAL_DATES`, by order of day and month."""
        texts = self.chosen(self.of_form(*spelling.LOCAL_DATES))
        return dates.local_dates([spelling.plain_digits(text) for text in texts])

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
    if _is_arrow_dictionary(array.dtype):
        array = np.asarray(array, dtype=object)
    try:
        codes, uniques = pd.factorize(array)
    except (TypeError, NotImplementedError):
        # Lists and dicts have no hash, so an empty tuple stands for them all.
        cells = np.fromiter(map(_hashable, array), dtype=object, count=len(array))
        codes, uniques = pd.factorize(cells)
    values = uniques.tolist()
    if bytes in set(map(type, values)):
        values = [v.decode(errors="backslashreplace") if type(v) is bytes else v for v in values]
    return codes, values


def _hashable(value: object) -> object:
    if value is np.ma.masked or type(value).__name__ == "StataMissingValue":
        return None
    return value if pd.api.types.is_hashable(value) else ()


def _is_arrow_dictionary(dtype: Any) -> bool:
    return isinstance(dtype, pd.ArrowDtype) and hasattr(dtype.pyarrow_dtype, "index_type")


def _name(value: object) -> str:
    """A value as a label. 4 and 4.0 are one label, as are Unicode's two spellings of é."""
    whole = isinstance(value, float | np.floating) and float(value).is_integer()
    return spelling.normalized("NFC", str(int(value) if whole else value))  # type: ignore[call-overload]
