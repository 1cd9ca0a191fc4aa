"""The commonest labels of a column that has too many for all to count."""

from __future__ import annotations

from collections.abc import Hashable, Mapping

import numpy as np
import pandas as pd

from pdmcar._reading.notes import Note
from pdmcar._reading.plan import Plan
from pdmcar._table.part import Part, Plans

_MOST_COMMON = 20
_LEAST_ROWS = 8
# Partitions pass on the counts of so many labels. One that is left out is among the rarest.
_MOST_COUNTED = 1 << 15

Counts = Mapping[int, "pd.Series[int]"]


def count_labels(plans: Plans, part: Part) -> Counts:
    counts = {}
    for j, plan in plans.items():
        entries = part._entries(j)
        rows = np.where(entries.of_form(*plan.present), entries.counts, 0)
        common = np.argsort(-rows, kind="stable")[: min(np.count_nonzero(rows), _MOST_COUNTED)]
        names = pd.Index([entries.names[k] for k in common], dtype=object)
        counts[j] = _summed(pd.Series(rows[common], names, dtype=int))
    return counts


def merge_counts(a: Counts, b: Counts) -> Counts:
    return {j: _summed(pd.concat([a[j], b[j]])) for j in a}


def with_commonest(label: Hashable, plan: Plan, counts: pd.Series[int]) -> Plan:
    """Equally common labels are taken in the order of their names, not of the rows."""
    common = counts[counts >= _LEAST_ROWS].sort_index().nlargest(_MOST_COMMON)
    if common.empty:
        return plan
    text = f"Column {label!r} has too many labels for all to count, so the commonest do."
    notes = [note for note in plan.notes if note.kind not in ("many labels", "unique labels")]
    notes.append(Note(text, about_values=True, kind="commonest", label=label))
    return plan._replace(reading="labels", levels=sorted(common.index), notes=notes)


def _summed(counts: pd.Series[int]) -> pd.Series[int]:
    return counts.groupby(level=0, sort=False).sum().nlargest(_MOST_COUNTED)
