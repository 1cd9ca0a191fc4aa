"""A survey of a column of text or objects. Partitions' surveys merge, and stay small."""

from __future__ import annotations

import heapq
import unicodedata
from collections import Counter
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pandas as pd

from pdmcar._encoding import spelling
from pdmcar._encoding.native import declared_numbers
from pdmcar._encoding.raw import RawColumn
from pdmcar._encoding.spelling import Form
from pdmcar._types import Array, Bools, Ints

_FORMS = list(Form)
_DECLARED = -1


class Entries:
    """A column as codes into its distinct values, so that text is examined once per value."""

    def __init__(self, raw: RawColumn) -> None:
        self.raw = raw
        dtype = raw.array.dtype
        self.categorical = isinstance(dtype, pd.CategoricalDtype) or _is_arrow_dictionary(dtype)
        self.codes, originals = _factorize(raw.array)
        self.counts = np.bincount(self.codes + 1, minlength=len(originals) + 1)[1:]
        self.values = [v.strip() if isinstance(v, str) else v for v in originals]
        self.names = [v if type(v) is str and v.isascii() else _name(v) for v in self.values]
        self.padded = [
            old
            for old, new, rows in zip(originals, self.values, self.counts.tolist(), strict=True)
            if old is not new and new and rows and old != new
        ]

        kinds = [
            spelling.shape(v) if isinstance(v, str) else spelling.form_of_object(v)
            for v in self.values
        ]
        kind, distinct = pd.factorize(np.array(kinds, dtype=object))
        found = [spelling.form_of_shape(k) if isinstance(k, str) else (k, "") for k in distinct]
        self._forms = np.array([_FORMS.index(form) for form, _ in found], dtype=int)[kind]
        self.signs = np.array([sign for _, sign in found], dtype="U1")[kind]
        if raw.declared:
            declared = {_name(value).strip() for value in raw.declared}
            for number in declared_numbers(raw.declared):
                declared |= {_name(number), str(float(number))}
            self._forms[[name in declared for name in self.names]] = _DECLARED

    def name(self, k: int) -> str:
        return self.names[k]

    def forms(self) -> list[Form]:
        return [_FORMS[k] for k in np.unique(self._forms[self.counts > 0]) if k != _DECLARED]

    def of_form(self, *forms: Form) -> Bools:
        """Which of the distinct values occur and have one of these forms."""
        wanted = np.array([form in forms for form in _FORMS] + [False])
        found: Bools = wanted[self._forms] & (self.counts > 0)
        return found

    def spread(self, by_value: Array, at_holes: Any) -> Array:
        """An array over the distinct values as an array over the rows."""
        return np.append(by_value, np.array(at_holes, dtype=by_value.dtype))[self.codes]


@dataclass
class Vocabulary:
    """Rows by form, and for each form its first values in sort order with their rows."""

    limit: int
    categorical: bool = False
    rows: Counter[Form] = field(default_factory=Counter)
    values: dict[Form, Counter[str]] = field(default_factory=dict)
    signs: dict[str, str] = field(default_factory=dict)  # an example of each currency or % sign
    padded: list[str] = field(default_factory=list)
    impossible_dates: list[str] = field(default_factory=list)

    @classmethod
    def of(cls, entries: Entries, max_levels: int) -> Vocabulary:
        survey = cls(
            max(max_levels, 10) + 1, entries.categorical, padded=sorted(entries.padded)[:1]
        )
        names = np.array(entries.names, dtype=object)
        for form in entries.forms():
            found = entries.of_form(form)
            survey.rows[form] = int(entries.counts[found].sum())
            survey.values[form] = _first(names[found], entries.counts[found], survey.limit)
        numeric = entries.of_form(*spelling.NUMERIC) & (names != "0")
        for sign in set(entries.signs[numeric].tolist()):
            survey.signs[sign] = min(names[numeric & (entries.signs == sign)])
        if Form.ISO_DATE in survey.rows:
            dates = names[entries.of_form(Form.ISO_DATE)]
            survey.impossible_dates = sorted(dates[parse_dates(list(dates)).isna()])[:1]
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
            sorted(self.padded + other.padded)[:1],
            sorted(self.impossible_dates + other.impossible_dates)[:1],
        )

    def n_rows(self, *forms: Form) -> int:
        return sum(self.rows[form] for form in forms)

    def names(self, *forms: Form) -> list[str]:
        """The values of these forms in order: all of them, or at least `limit`."""
        return sorted({name for form in forms for name in self.values.get(form, ())})


def parse_dates(values: list[Any]) -> pd.DatetimeIndex:
    """Date objects and ISO 8601 text, in UTC; NaT for a day that does not exist."""
    stamps = [value.to_timestamp() if isinstance(value, pd.Period) else value for value in values]
    index = pd.Index(stamps, dtype=object)
    return pd.DatetimeIndex(pd.to_datetime(index, format="ISO8601", utc=True, errors="coerce"))


def _first(names: Array, counts: Ints, limit: int) -> Counter[str]:
    if len(names) > limit:
        early = names <= heapq.nsmallest(limit, set(names))[-1]
        names, counts = names[early], counts[early]
    first: Counter[str] = Counter()
    for name, rows in zip(names, counts.tolist(), strict=True):
        first[name] += rows
    return first


def _factorize(array: Any) -> tuple[Ints, list[Any]]:
    if isinstance(array.dtype, pd.CategoricalDtype):
        return array.codes.astype(np.intp), array.categories.tolist()
    if _is_arrow_dictionary(array.dtype):
        array = np.asarray(array, dtype=object)
    try:
        codes, uniques = pd.factorize(array)
    except (TypeError, NotImplementedError):
        # Lists and dicts have no hash. An empty tuple stands for them all.
        return np.where(pd.isna(array), -1, 0), [()]
    values = uniques.tolist()
    if bytes in set(map(type, values)):
        values = [v.decode(errors="backslashreplace") if type(v) is bytes else v for v in values]
    return codes, values


def _is_arrow_dictionary(dtype: Any) -> bool:
    return isinstance(dtype, pd.ArrowDtype) and hasattr(dtype.pyarrow_dtype, "index_type")


def _name(value: object) -> str:
    """A value as a label. 4 and 4.0 are one label, as are Unicode's two spellings of é."""
    whole = isinstance(value, float | np.floating) and float(value).is_integer()
    return unicodedata.normalize("NFC", str(int(value) if whole else value))  # type: ignore[call-overload]
