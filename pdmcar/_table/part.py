"""Some or all of a table's rows, and the two passes in which they are read."""

from __future__ import annotations

from collections.abc import Callable, Hashable, Mapping, Sequence
from dataclasses import replace

from pdmcar._column import Column
from pdmcar._reading.encode import follow, with_median
from pdmcar._reading.entries import Entries
from pdmcar._reading.native import is_native, read_native, read_times
from pdmcar._reading.plan import Plan, needs_decimal, plan_column, shared_decimal
from pdmcar._reading.probe import Probe
from pdmcar._reading.spelling import Form
from pdmcar._reading.vocabulary import Vocabulary
from pdmcar._table.raw import RawTable
from pdmcar._table.table import Table

Survey = Mapping[int, Vocabulary]
Plans = Mapping[int, Plan]


_PROBED_LEVELS = 20  # for a part that another process surveyed


class Part:
    """Some or all of a table's rows. Text is surveyed in every part before any is encoded."""

    def __init__(self, raw: RawTable) -> None:
        self.raw = raw
        self._known: dict[int, Entries] = {}
        self._probes: dict[int, Probe | None] = {}

    def survey(self, columns: Sequence[int], max_levels: int) -> Survey:
        self._probes = probes = {j: Probe.of(self.raw.columns[j], max_levels) for j in columns}
        return {
            j: probe.vocabulary if probe else Vocabulary.of(self._entries(j), max_levels)
            for j, probe in probes.items()
        }

    def encode(self, plans: Plans) -> Table:
        columns = []
        for j, raw in enumerate(self.raw.columns):
            if j in plans:
                columns.append(self._read(j, plans[j]))
            elif is_native(raw.array):
                columns.append(read_native(raw))
            else:
                raise ValueError(
                    f"Column {raw.label!r} is declared numeric, but one partition has dtype "
                    f"{raw.array.dtype}. Give the column one dtype, with astype or dtype=."
                )
        return Table(columns, self.raw.timeline)

    def _read(self, j: int, plan: Plan) -> Column:
        raw = self.raw.columns[j]
        if j not in self._probes and plan.reading in ("holes", "dates"):
            self._probes[j] = Probe.of(raw, _PROBED_LEVELS)
        if probe := self._probes.get(j):
            if probe.holes is not None and plan.reading == "holes" and Form.TOKEN in plan.present:
                return Column(raw.label, probe.holes)
            if probe.dates is not None and plan.reading == "dates":
                return read_times(raw.label, probe.dates)
        entries = self._entries(j)
        column = follow(plan, entries)
        if plan.middling:
            column = with_median(column, entries, plan)
        return replace(column, matched=column.matched | entries.matched)

    def _entries(self, j: int) -> Entries:
        if j not in self._known:
            self._known[j] = Entries(self.raw.columns[j])
        return self._known[j]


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
