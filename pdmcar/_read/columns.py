"""A column of text or objects, read by its plan as numbers, times or label codes."""

from __future__ import annotations

from collections import Counter
from dataclasses import replace
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from pdmcar._column import Column, RawColumn
from pdmcar._read import declared, spelling
from pdmcar._read.dates import Dates, read_iso
from pdmcar._read.dtypes import date_column, duration_column, is_native, read_native
from pdmcar._read.entries import Entries, Vocabulary
from pdmcar._read.plan import Plan, plan_column
from pdmcar._read.spelling import SUSPECT_LABELS, Form
from pdmcar._types import Bools, n_true

_MARKS = {case(s) for s in SUSPECT_LABELS for case in (str.lower, str.upper, str.title)} | {""}


def read_alone(raw: RawColumn, max_levels: int = 12) -> Column:
    """One column apart from any table. By default its labels may be the names of the months."""
    if is_native(raw.array):
        return read_native(raw)
    text = TextColumn(raw, max_levels)
    return text.read(plan_column(raw.label, text.vocabulary, max_levels))


class TextColumn:
    """Its distinct values are examined one by one, unless a sample shows ids or ISO dates."""

    def __init__(self, raw: RawColumn, max_levels: int = 20) -> None:
        self.raw, self._max_levels = raw, max_levels

    @cached_property
    def vocabulary(self) -> Vocabulary:
        sample = self._sample
        if sample and (dates := self._iso_dates):
            return replace(sample, rows=Counter({Form.ISO_DATE: n_true(~np.isnat(dates.clock))}))
        if sample and self._ids:
            return self._ids[0]
        return Vocabulary.of(self._entries, self._max_levels)

    def read(self, plan: Plan) -> Column:
        label = self.raw.label
        if plan.reading == "dates" and self._iso_dates:
            return date_column(label, self._iso_dates)
        if plan.reading == "holes" and Form.TOKEN in plan.present and self._ids:
            return Column(label, self._ids[1])
        entries = self._entries
        present = entries.of_form(*plan.present)
        if plan.reading == "holes":
            column = Column(label, entries.spread(~present, at_holes=True))
        elif plan.reading == "labels":
            column = _labels(entries, present, plan)
        elif plan.reading == "numbers":
            column = _numbers(entries, present, plan)
        else:
            column = _times(entries, present, plan)
        if plan.at_median:
            column = _with_median(column, entries, plan)
        matched = column.matched | entries.matched
        return replace(column, matched=matched) if matched else column

    def commonest(self, plan: Plan, most: int) -> Counter[str]:
        """The rows of each of the `most` commonest labels."""
        entries, counts = self._entries, Counter[str]()
        rows = np.where(entries.of_form(*plan.present), entries.counts, 0)
        for k in np.argsort(-rows, kind="stable")[: min(np.count_nonzero(rows), most)].tolist():
            counts[entries.names[k]] += int(rows[k])
        return counts

    @cached_property
    def _entries(self) -> Entries:
        return Entries(self.raw)

    @cached_property
    def _sample(self) -> Vocabulary | None:
        """Of some rows, if nearly all of them differ and no missing value is declared."""
        array, size = self.raw.array, max(self._max_levels, 20) * 3 // 2
        if len(array) < 2 * size or self.raw.declared:
            return None
        some = np.asarray(array[:: len(array) // size], dtype=object)
        texts = [text for text in some.tolist() if type(text) is str]
        if len(set(texts)) <= 0.8 * len(texts):
            return None
        sample = Vocabulary.of(Entries(RawColumn(None, some)), self._max_levels)
        return replace(sample, categorical=isinstance(array.dtype, pd.CategoricalDtype))

    @cached_property
    def _iso_dates(self) -> Dates | None:
        """All of the rows, if they are many and each is an ISO date."""
        sample, array = self._sample, self.raw.array
        if not sample or sample.categorical or set(sample.rows) != {Form.ISO_DATE}:
            return None
        if (
            len(array) < 5000
            or _repeats_often(array)
            or pd.api.types.infer_dtype(array) != "string"
        ):
            return None
        dates = read_iso(pd.Series(array, dtype=array.dtype, copy=False))
        return dates if pd.isna(array[np.isnat(dates.clock)]).all() else None

    @cached_property
    def _ids(self) -> tuple[Vocabulary, Bools] | None:
        """The vocabulary and the holes, if the sample alone has too many words to be labels."""
        sample, array = self._sample, self.raw.array
        if not sample or len(sample.names(Form.WORD)) < sample.limit:
            return None
        if sample.rows[Form.WORD] < 0.7 * sample.rows.total():
            return None
        holes = np.array(pd.isna(array))
        if (is_mark := _blanks_and_marks(array, holes)) is None:
            return None
        marked = Entries(RawColumn(None, array[is_mark & ~holes]))
        rows = Counter[Form](
            {form: n for form, n in sample.rows.items() if form in spelling.VALUES}
        )
        rows[Form.WORD] = len(array) - n_true(holes | is_mark)
        holes[is_mark & ~holes] = marked.spread(marked.of_form(Form.BLANK), at_holes=True)
        return replace(sample, rows=rows).merge(Vocabulary.of(marked, self._max_levels)), holes


def _repeats_often(array: Any) -> bool:
    """Whether a long column has about ten rows or more to a value.

    With r rows to a value, a sample of 4 √n rows has about 8 (r - 1) values twice.
    """
    rows = np.random.default_rng(0).choice(len(array), int(4 * len(array) ** 0.5), replace=False)
    texts = Counter(cell for cell in np.asarray(array[rows], dtype=object) if type(cell) is str)
    return sum(count > 1 for count in texts.values()) > 72


def _blanks_and_marks(array: Any, holes: Bools) -> Bools | None:
    """Where the text is blank or a mark such as "n/a"; None if some values are not text."""
    if isinstance(array.dtype, pd.CategoricalDtype):
        if len(array) <= len(array.categories):
            return _blanks_and_marks(array.categories.take(array.codes).array, holes)
        found = _blanks_and_marks(array.categories.array, np.zeros(len(array.categories), bool))
        return None if found is None else found[array.codes]
    if isinstance(array, pd.arrays.ArrowStringArray):
        return pd.Series(array).str.strip().isin(_MARKS).to_numpy(bool)
    found, texts = (
        np.zeros(len(array), dtype=bool),
        np.asarray(array, dtype=object)[~holes].tolist(),
    )
    try:
        if not _MARKS.isdisjoint(map(str.strip, texts)):
            found[~holes] = [text.strip() in _MARKS for text in texts]
    except (TypeError, AttributeError):
        return None
    return found


def _labels(entries: Entries, present: Bools, plan: Plan) -> Column:
    code = {level: k for k, level in enumerate(plan.levels)}
    by_value = np.where(present, [code.get(name, len(code)) for name in entries.names], -1)
    codes = entries.spread(by_value.astype(np.min_scalar_type(-len(code) - 2)), at_holes=-1)
    return Column.of_labels(entries.raw.label, codes, plan.levels, holes=codes < 0)


def _numbers(entries: Entries, present: Bools, plan: Plan) -> Column:
    values = entries.chosen(present)
    for k in np.flatnonzero(entries.of_form(Form.BOUND)[present]).tolist():
        values[k] = spelling.bare_number(values[k])
    numbers, matched = np.full(len(present), np.nan), set()
    numbers[present], origin = spelling.parse_numbers(values, plan.decimal)
    for k, number in enumerate(map(declared.as_number, entries.raw.declared)):
        if number is not None and (equal := numbers == number - origin).any():
            numbers[equal] = np.nan
            matched.add(k)
    numbers = entries.spread(numbers, at_holes=np.nan)
    column = Column.of_numbers(entries.raw.label, numbers, origin=float(origin), holes=numbers)
    return replace(column, matched=frozenset(matched))


def _times(entries: Entries, present: Bools, plan: Plan) -> Column:
    label, _, values = entries.raw
    places = entries.spread(np.where(present, np.cumsum(present) - 1, -1), at_holes=-1)
    if plan.reading == "dates":
        return date_column(label, entries.dates[plan.order].take(places), values)
    cells = (spelling.plain_digits(v) if type(v) is str else v for v in entries.chosen(present))
    spans = pd.TimedeltaIndex([declared.as_duration(cell) for cell in cells])
    return duration_column(
        label, pd.TimedeltaIndex(spans.array.take(places, allow_fill=True)), values
    )


def _with_median(column: Column, entries: Entries, plan: Plan) -> Column:
    """Words that stand for some value are not missing, so they get one that sways nothing."""
    is_word = entries.of_form(*plan.at_median)
    is_word[is_word] = [
        not spelling.means_missing(str(word), plan.reading) for word in entries.chosen(is_word)
    ]
    rows, values = entries.spread(is_word, at_holes=False), column.values
    holes = column.missing(len(rows))
    seen = np.flatnonzero(~holes)
    if not len(seen):  # a partition may hold nothing but such words
        return replace(column, holes=holes & ~rows, values=np.where(rows, 0, values))
    median = seen[np.argsort(values[seen], kind="stable")[len(seen) // 2]]
    return replace(column, holes=holes).take(np.where(rows, median, np.arange(len(rows))))
