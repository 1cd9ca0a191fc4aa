"""A survey of a column of text or objects. Partitions' surveys merge, and stay small."""

from __future__ import annotations

import heapq
from collections import Counter
from dataclasses import dataclass, field

import numpy as np

from pdmcar._reading import dates, spelling
from pdmcar._reading.entries import Entries
from pdmcar._reading.spelling import Form
from pdmcar._types import Array, Ints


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
    orders: frozenset[str] = frozenset(dates.ORDERS)  # of day and month, in which all dates exist
    order_matters: bool = False
    decimal: str = ""  # the mark that other columns settle, if its own numbers leave it open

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
            texts = names[entries.of_form(Form.ISO_DATE)]
            read = dates.parse_dates([spelling.plain_digits(text) for text in texts])
            survey.impossible_dates = sorted(texts[read.isna()])[:1]
        if survey.n_rows(*spelling.LOCAL_DATES):
            ways = entries.local_dates
            survey.orders = frozenset(
                k for k, seconds in ways.items() if np.isfinite(seconds).all()
            )
            survey.order_matters = len({ways[order].tobytes() for order in survey.orders}) > 1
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
            self.orders & other.orders,
            self.order_matters or other.order_matters,
        )

    def n_rows(self, *forms: Form) -> int:
        return sum(self.rows[form] for form in forms)

    def names(self, *forms: Form) -> list[str]:
        """The values of these forms in order: all of them, or at least `limit`."""
        return sorted({name for form in forms for name in self.values.get(form, ())})


def _first(names: Array, counts: Ints, limit: int) -> Counter[str]:
    if len(names) > limit:
        early = names <= heapq.nsmallest(limit, set(names))[-1]
        names, counts = names[early], counts[early]
    first: Counter[str] = Counter()
    for name, rows in zip(names, counts.tolist(), strict=True):
        first[name] += rows
    return first
