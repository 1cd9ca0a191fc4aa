"""Short cuts for long columns of ids or of ISO dates, whose values need not be met one by one."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from pdmcar._column import RawColumn
from pdmcar._reading.entries import Entries
from pdmcar._reading.spelling import SUSPECT_LABELS, Form
from pdmcar._reading.vocabulary import Vocabulary
from pdmcar._types import Bools

_LEAST_DATES = 5000
_LEAST_FOR_ARROW = 20_000  # on fewer texts, Python's own methods are quicker
_ODD = {case(s) for s in SUSPECT_LABELS for case in (str.lower, str.upper, str.title)} | {""}


@dataclass(frozen=True)
class Probe:
    vocabulary: Vocabulary
    holes: Bools | None = None  # of a column of ids
    dates: Any = None  # of a column of dates

    @classmethod
    def of(cls, raw: RawColumn, max_levels: int) -> Probe | None:
        """From a sample, if that leaves no doubt of how the column is read."""
        array, size = raw.array, max(max_levels, 20) * 3 // 2
        if len(array) < 2 * size:
            return None
        some = array[:: len(array) // size]
        categorical = isinstance(array.dtype, pd.CategoricalDtype)
        some = np.asarray(some, dtype=object) if categorical else some
        texts = [text for text in some.tolist() if type(text) is str]
        if len(set(texts)) <= 0.8 * len(texts):
            return None
        sample = Vocabulary.of(Entries(raw._replace(array=some, declared=())), max_levels)
        sample.categorical |= categorical
        n_values = sum(sample.rows.values())
        if sample.rows[Form.ISO_DATE] == n_values and len(array) >= _LEAST_DATES:
            return cls._of_dates(raw, sample)
        words = sample.names(Form.WORD)
        if raw.declared or len(words) < sample.limit or sample.rows[Form.WORD] < 0.7 * n_values:
            return None
        return cls._of_ids(raw, sample)

    @classmethod
    def _of_dates(cls, raw: RawColumn, sample: Vocabulary) -> Probe | None:
        if raw.declared or isinstance(raw.array.dtype, pd.CategoricalDtype):
            return None
        dates = pd.to_datetime(raw.array, format="ISO8601", utc=True, errors="coerce")
        unread = np.asarray(dates.isna())
        if not pd.isna(raw.array[unread]).all():
            return None
        sample.rows[Form.ISO_DATE] = int(np.count_nonzero(~unread))
        return cls(sample, dates=dates)

    @classmethod
    def _of_ids(cls, raw: RawColumn, sample: Vocabulary) -> Probe | None:
        """Only blanks and marks for missing values have to be found."""
        array, holes = raw.array, np.array(pd.isna(raw.array))
        if isinstance(array.dtype, pd.CategoricalDtype):
            is_long = len(array) > len(array.categories)
            texts = array.categories if is_long else array.categories.take(array.codes)
            odd = _odd(texts.array, np.zeros(len(texts), dtype=bool))
            odd = odd[array.codes] if odd is not None and is_long else odd
        else:
            odd = _odd(array, holes)
        if odd is None:
            return None
        for form in (Form.BLANK, Form.TOKEN):
            sample.rows.pop(form, None)
        sample.rows[Form.WORD] = len(array) - int(np.count_nonzero(holes | odd))
        if len(rows := np.flatnonzero(odd & ~holes)):
            entries = Entries(raw._replace(array=array[rows]))
            holes[rows] = entries.spread(entries.of_form(Form.BLANK), True)
            sample = sample.merge(Vocabulary.of(entries, sample.limit - 1))
        return cls(sample, holes)


def _odd(array: Any, holes: Bools) -> Bools | None:
    """Where the text is blank or a mark; None if some values are not text."""
    if len(array) < _LEAST_FOR_ARROW or not isinstance(array, pd.arrays.ArrowExtensionArray):
        odd, values = np.zeros(len(array), dtype=bool), np.asarray(array, dtype=object)
        values = (values[~holes] if holes.any() else values).tolist()
        try:
            if not _ODD.isdisjoint(map(str.strip, values)):
                odd[~holes] = np.fromiter(map(_ODD.__contains__, map(str.strip, values)), bool)
        except TypeError:
            return None
        return odd
    texts = pd.Series(array, dtype=array.dtype, copy=False)
    # Text before "!" is empty or starts with a space. The other spaces are not ASCII.
    odd = np.array(((texts < "!") | (texts > "\x7f")).to_numpy(bool, na_value=False))
    if odd.any():
        odd[odd] = texts[odd].str.strip() == ""
    lengths = texts.str.len().to_numpy(float, na_value=np.nan)
    if (short := lengths <= max(map(len, SUSPECT_LABELS))).any():
        odd[short] |= texts[short].isin(_ODD).to_numpy(bool)
    return odd
