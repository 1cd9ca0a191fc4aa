"""Hints on the causes that a test found: groups that have no value at all, and row numbers."""

from __future__ import annotations

from collections.abc import Hashable, Sequence

import numpy as np

from pdmcar._calibrate.outcome import SIGNIFICANT
from pdmcar._explain import Tested
from pdmcar._notes import Note, NoteKind
from pdmcar._result.formats import keywords
from pdmcar._result.rules import Rates
from pdmcar._result.tables import Findings
from pdmcar._wording import names

EMPTY_GROUP = NoteKind(
    "empty-group", "info", "A column has no value at all in a group of rows, perhaps by design."
)
ONLY_IDS = NoteKind(
    "only-row-numbers", "info", "The missingness follows nothing but a column of row numbers."
)


def empty_groups(tested: Tested, most_given: int = 8) -> list[Note]:
    """Only the table's owner can say whether a value could exist there."""
    found, design = tested.findings, tested.test.design
    rules = [
        (one.indicators, rates)
        for one in found.told
        if (rates := one.rates) and rates.is_group and rates.inside == 1
        if not set(rates.columns) & set(found.ids)
    ]
    if not rules:
        return []
    (first, rates), *others = rules
    labels = [found.indicators[v] for indicators, _ in rules for v in indicators]
    rows = f"sampled {rates.where}" if rates.n_sampled else rates.where
    text = f"There is no value at all of {names(labels[: len(first)])} in the {rows}."
    if others:
        text += f" Other groups have no value of {names(labels[len(first) :])}."
    text += (
        " That may be by design. If no value can exist there, there is nothing to fill in. If one "
        "exists but was not recorded, results hold only for the other rows."
    )
    gates = [x for x in _complete_gates(found, rules) if x in tested.test.source.labels]
    if not 0 < len(gates) <= most_given:
        return [EMPTY_GROUP(f"{text} Test the rest on the rows where a value is due.", labels)]
    options = {"given": _option([*design.given, *gates])}
    text += f" To test the rest of the missingness, pass {keywords(options)}."
    return [EMPTY_GROUP(text, labels, options)]


def _complete_gates(found: Findings, rules: Sequence[tuple[list[int], Rates]]) -> list[Hashable]:
    """The rules' columns that can be given without the loss of a row.

    Such a column is complete, or is itself missing just where complete ones say.
    """
    incomplete = set(found.indicators)
    skipped = {
        found.indicators[v]
        for indicators, rates in rules
        if rates.outside == 0 and not incomplete.intersection(rates.columns)
        for v in indicators
    }
    lossy = incomplete - skipped
    gates = (
        x for _, rates in rules if not lossy.intersection(rates.columns) for x in rates.columns
    )
    return list(dict.fromkeys(gates))


def only_ids(tested: Tested) -> list[Note]:
    """A rejection that rests on row numbers alone."""
    found = tested.findings
    if not (found.told and found.ids and tested.is_rejected) or found.outside:
        return []
    rows = np.flatnonzero((found.adjusted < SIGNIFICANT).any(axis=1)).tolist()
    if not all(found.is_id(u) for u in [*rows, *(one.row for one in found.told)]):
        return []
    text = (
        f"Only the row numbers in {names(found.ids)} stand out. Find out what sets those rows "
        f"apart, such as a batch or a late start."
    )
    if len(tested.test.source.labels) - len(found.ids) < 2:
        return [ONLY_IDS(text, found.ids)]
    options = {"exclude": _option(found.ids)}
    text += f" To see whether the verdict rests on them alone, pass {keywords(options)}."
    return [ONLY_IDS(text, found.ids, options)]


def _option(labels: Sequence[Hashable]) -> object:
    """The value of a keyword that takes a column or a list of them."""
    plain = [label.item() if isinstance(label, np.generic) else label for label in labels]
    return plain[0] if len(plain) == 1 and isinstance(plain[0], str) else plain
