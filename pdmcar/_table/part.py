"""Some or all of a table's rows, and the two passes in which they are read."""

from __future__ import annotations

from collections import Counter
from collections.abc import Callable, Hashable, Mapping, Sequence

from pdmcar._read.columns import TextColumn
from pdmcar._read.dtypes import is_native, read_native
from pdmcar._read.entries import Vocabulary
from pdmcar._read.plan import Plan, needs_decimal, plan_column, shared_decimal
from pdmcar._table.raw import RawTable
from pdmcar._table.table import Table

Survey = Mapping[int, Vocabulary]
Plans = Mapping[int, Plan]
Counts = Mapping[int, Counter[str]]

# Partitions pass on the counts of so many labels. One that is left out is among the rarest.
_MOST_COUNTED = 1 << 15


class Part:
    """Some or all of a table's rows. Text is surveyed in every part before any is encoded."""

    def __init__(self, raw: RawTable) -> None:
        self.raw = raw
        self._texts: dict[int, TextColumn] = {}

    def survey(self, columns: Sequence[int], max_levels: int) -> Survey:
        self._texts |= {j: TextColumn(self.raw.columns[j], max_levels) for j in columns}
        return {j: self._texts[j].vocabulary for j in columns}

    def encode(self, plans: Plans) -> Table:
        columns = []
        for j, raw in enumerate(self.raw.columns):
            if j in plans:
                columns.append(self.text(j).read(plans[j]))
            elif is_native(raw.array):
                columns.append(read_native(raw))
            else:
                raise ValueError(
                    f"Column {raw.label!r} is declared numeric, but one partition has dtype "
                    f"{raw.array.dtype}. Give the column one dtype, with astype or dtype=."
                )
        return Table(columns, self.raw.timeline)

    def text(self, j: int) -> TextColumn:
        """Column j, with all that is known of it if this process surveyed it."""
        if j not in self._texts:
            self._texts[j] = TextColumn(self.raw.columns[j])
        return self._texts[j]


def merge_surveys(a: Survey, b: Survey) -> Survey:
    return {j: a[j].merge(b[j]) for j in a}


def make_plans(
    labels: list[Hashable],
    survey: Survey,
    max_levels: int,
    whole: Callable[[], Survey] = dict,
) -> Plans:
    """`whole` surveys the table that these columns and rows are part of, if that is needed."""
    decimal = ""
    if any(map(needs_decimal, survey.values())):
        decimal = shared_decimal(survey.values()) or shared_decimal(whole().values())
    return {j: plan_column(labels[j], survey[j], max_levels, decimal) for j in sorted(survey)}


def count_labels(plans: Plans, part: Part) -> Counts:
    return {j: part.text(j).commonest(plan, _MOST_COUNTED) for j, plan in plans.items()}


def merge_counts(a: Counts, b: Counts) -> Counts:
    return {j: Counter(dict((a[j] + b[j]).most_common(_MOST_COUNTED))) for j in a}
