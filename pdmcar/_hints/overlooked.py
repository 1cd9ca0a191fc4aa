"""What a test did not look at, where that could overturn a pass."""

from __future__ import annotations

from collections.abc import Hashable
from typing import Final

import numpy as np
import pandas as pd

from pdmcar._checks.alike import alike_pvalue
from pdmcar._checks.inconclusive import STRONG
from pdmcar._checks.undeclared import profile_of
from pdmcar._explain import Tested
from pdmcar._notes import Note, NoteKind
from pdmcar._numerics import chi2_tail
from pdmcar._table.profile import MOST_SEARCHED_COLUMNS, ColumnProfile, sampled_rows
from pdmcar._table.ranks import exact_ranks
from pdmcar._wording import count, listing

MOSTLY_EMPTY_ROWS: Final = NoteKind(
    "mostly-empty-rows",
    "info",
    "Most incomplete rows have no value at all, so they could not be tested.",
    weakens_pass=True,
)
DRIFT: Final = NoteKind(
    "drift",
    "info",
    "A column is missing more often early or late in a series, which is not tested.",
    weakens_pass=True,
)
UNTESTED_LABEL: Final = NoteKind(
    "untested-label",
    "info",
    "The missingness depends on a column whose labels were too many to be tested.",
    weakens_pass=True,
)
# These notes make a passed check warn, so chance should bring one up very seldom.
_LEVEL = 0.001


def overlooked(tested: Tested) -> list[Note]:
    """The notes on a test that may pass."""
    if not tested.may_pass or not tested.test.method.whole.tested.any():
        return []
    return [*_empty_rows(tested), *_untested_labels(tested), *_drift(tested)]


def _empty_rows(tested: Tested) -> list[Note]:
    """Whole rows that are missing cannot be tested, and may be most of what is."""
    sample, source = tested.test.method.whole, tested.test.source
    empty = sample.moments.n_rows - sample.n
    incomplete = int(sample.counts[sample.holes.any(axis=1)].sum())
    # The cells outside a map's region are empty as a matter of course, and have their own note.
    if empty <= incomplete or any(note.code == "always-missing-cells" for note in source.notes):
        return []
    text = (
        f"Most incomplete rows have no value at all ({empty:,} of {empty + incomplete:,}), so "
        f"nothing shows why they are missing."
    )
    return [MOSTLY_EMPTY_ROWS(text)]


def _drift(tested: Tested) -> list[Note]:
    """A series' time is no variable, so gaps that gather at one end go unseen among the values."""
    table, sample = tested.test.table, tested.test.method.whole
    if table is None or not table.timeline.timed or tested.test.design.adjustment:
        return []
    if (clock := table.timeline.clock) is None:
        return []
    rows = sampled_rows(table.n_rows, 10_000)
    rows = np.arange(table.n_rows) if isinstance(rows, slice) else rows
    times = clock[rows // (table.n_rows // len(clock))]
    rows, times = rows[~pd.isna(times)], times[~pd.isna(times)]
    if len(rows) < 2 or times.min() == times.max():
        return []
    ranks = exact_ranks(times.view(np.int64), np.zeros(len(rows), dtype=bool))
    ranks = (ranks - ranks.mean()) / ranks.std()
    correlations = {}
    for j in sample.indicators[sample.tested]:
        missing = table.missing(j, rows)
        if 0 < (rate := missing.mean()) < 1:
            correlations[j] = ranks @ missing / len(rows) / np.sqrt(rate * (1 - rate))
    j, r = max(correlations.items(), key=lambda one: round(abs(one[1]), 9), default=(0, 0.0))
    if abs(r) < STRONG or chi2_tail(len(rows) * r**2, 1) * len(correlations) > _LEVEL:
        return []
    label = table.columns[j].label
    text = (
        f"{label!r} is missing more often {'late' if r > 0 else 'early'} in the series (|r| = "
        f"{abs(r):.2f} with time). The test does not count that, as one long outage looks the "
        f"same, but the rows that have the value do not stand for the whole period."
    )
    return [DRIFT(text, [label])]


def _untested_labels(tested: Tested) -> list[Note]:
    """Columns whose values were left out, though rows that share one lack the same things."""
    test, sample = tested.test, tested.test.method.whole
    if test.design.cluster or not test.has_unread_columns:
        return []
    # On partitions a look at the rows takes a pass, which only a check is worth.
    if (profile := profile_of(test.with_rows() if tested.checking else test)) is None:
        return []
    unread = [c for c in profile.tested[:MOST_SEARCHED_COLUMNS] if not c.column.has_values]
    if not (labels := [c for c in unread if c.sizes.max(initial=0) > 1]):
        return []
    indicators = np.flatnonzero(sample.tested)
    columns = [profile.tested[j] for j in sample.indicators[indicators]]
    terms = [column.missing for column in columns]
    if test.design.adjustment:
        terms = list(test.problem.centred_indicators[indicators][:, profile.rows])
    notes = []
    for label in labels:
        seen, level = label.codes >= 0, _LEVEL / len(columns) / len(labels)
        found = [
            column.label
            for column, term in zip(columns, terms, strict=True)
            if alike_pvalue(term[seen] - term[seen].mean(), label.codes[seen]) < level
        ]
        if found:
            notes.append(_label_note(label.whole, found))
    return notes


def _label_note(label: ColumnProfile, lacking: list[Hashable]) -> Note:
    text = (
        f"The missingness of {listing(lacking)} depends on {label.label!r}, whose "
        f"{count(label.n_values, 'value')} were left out of the test. If they mark rows that "
        f"belong together, pass cluster={label.option!r}."
    )
    options = {"cluster": label.option}
    # Labels that are mostly unique are left out at any max_levels.
    if 2 * label.n_values <= label.sizes.sum():
        text += f" To test them as labels, pass max_levels={label.n_values}."
        options = {"max_levels": label.n_values}
    return UNTESTED_LABEL(text, [label.label, *lacking], options)
