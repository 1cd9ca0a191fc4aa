"""The rows in which a given column is missing by a rule of the other given columns.

A rule is a level, a combination of levels or a range of a number in which the column is never
observed, as when a survey skips a question. Such a column has no hidden value there, so "not asked"
can be one of its values. Elsewhere a hidden value could be the cause of what a test finds.
"""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np
import pandas as pd

from pdmcar._column import Column
from pdmcar._types import Bools, Ints, n_true


class _Grouping(NamedTuple):
    """The rows, grouped by one or several of the other given columns."""

    group: Ints  # of each row
    known: Bools  # the rows whose group is known
    continues: Bools  # by group: whether it and the one before are neighbouring values of a number


def ruled_rows(given: Sequence[Column], holes: Sequence[Bools]) -> list[Bools]:
    """For each column, those of its missing values that follow a rule.

    "Not asked" can itself be the condition of a further rule, but an unknown value cannot.
    """
    ruled = [np.zeros_like(lacking) for lacking in holes]
    if len(given) < 2 or not any(lacking.any() for lacking in holes):
        return ruled
    codes = [_codes(x, lacking) for x, lacking in zip(given, holes, strict=True)]
    growing = True
    while growing:
        growing = False
        for j in range(len(given)):
            if (holes[j] == ruled[j]).all():
                continue
            others = [
                (codes[k], ~holes[k] | ruled[k], x.is_number) for k, x in enumerate(given) if k != j
            ]
            for grouping in _groupings(others):
                found = _never_observed(grouping, holes[j], ruled[j]) & ~ruled[j]
                ruled[j] |= found
                growing |= bool(found.any())
    return ruled


def with_not_asked(x: Column, holes: Bools) -> list[Column]:
    """A label gets one more level. A number gets a constant, and a label that says where."""
    if not holes.any():
        return [x]
    if x.is_label:
        codes = np.where(holes, 0, x.codes.astype(np.intp) + 1)
        return [replace(x, holes=None, values=codes, levels=["not asked", *x.levels])]
    filled = replace(x, holes=None, values=np.where(holes, x.values[~holes].min(), x.values))
    return [filled, Column.of_labels(x.name, holes.astype(np.intp), ["asked", "not asked"])]


def _codes(x: Column, holes: Bools) -> Ints:
    """In the order of the values, from 1 on, and 0 where they are missing."""
    codes = np.zeros(len(holes), dtype=np.intp)
    codes[~holes] = 1 + np.unique(x.values[~holes], return_inverse=True)[1]
    return codes


def _groupings(columns: Sequence[tuple[Ints, Bools, bool]]) -> Iterator[_Grouping]:
    """By each column alone, and by each within the cells of those that have few values.

    A column is its codes, the rows in which it is known, and whether it is a number.
    """
    n = len(columns[0][0])
    cells, all_known = np.zeros(n, dtype=np.intp), np.ones(n, dtype=bool)
    for codes, known, is_number in sorted(columns, key=lambda column: column[0].max()):
        width = int(codes.max()) + 1
        yield _Grouping(codes, known, (np.arange(width) > 1) & is_number)
        if cells.any():
            keys, group = np.unique(cells * width + codes, return_inverse=True)
            cell, code = np.divmod(keys, width)
            continues = np.r_[False, (cell[1:] == cell[:-1]) & (code[:-1] > 0)]
            yield _Grouping(group, all_known & known, continues & is_number)
        if (cells.max() + 1) * width <= n**0.5:
            cells, all_known = pd.factorize(cells * width + codes)[0], all_known & known


def _never_observed(
    grouping: _Grouping, holes: Bools, ruled: Bools, *, level: float = 0.001
) -> Bools:
    """The rows of the groups and ranges that lack every value, and are too large for chance.

    If a share r of the rows that no rule covers yet is missing, s of them are so with chance r^s.
    Missing values that only crowd together make such stretches too. So r is at least the share of
    the other missing values that are followed by one more. `level` is the chance that values
    missing at random are taken for a rule in this grouping.
    """
    group, known, continues = grouping
    if (holes == ruled).all():
        return ruled
    is_empty = np.bincount(group[known & ~holes], minlength=len(continues)) == 0
    stretch = np.cumsum(~(continues & is_empty & np.r_[False, is_empty[:-1]]))[group]
    inside = known & is_empty[group]
    fresh, share = inside & ~ruled, holes[~ruled].mean()
    beyond_chance = np.log(level / len(continues))
    # Many small groups also make a rule if they hold every missing value. Given each one's first
    # row, the others are then the evidence.
    repeats = n_true(fresh) - len(pd.unique(group[fresh]))
    if (inside | ruled)[holes].all() and repeats * np.log(share) < beyond_chance:
        return holes
    sizes = np.bincount(stretch[fresh], minlength=stretch.max() + 1)[stretch]
    found: Bools = inside & (sizes * np.log(share) < beyond_chance)
    if found.any():
        rest = ~(found | ruled)
        share = max(share, _share_followed(holes[rest], group[rest]))
        found &= sizes * np.log(share) < beyond_chance
    return found


def _share_followed(holes: Bools, group: Ints) -> float:
    """The share of the missing values whose next row, in the order of the groups, lacks one too."""
    holes = holes[np.argsort(group, kind="stable")]
    return n_true(holes[1:] & holes[:-1]) / max(n_true(holes), 1)
