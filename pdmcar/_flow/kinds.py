"""Tables that hold several kinds of row, such as one for each person and one for each visit."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from pdmcar._flow.preparing import Prepared
from pdmcar._methods.doubts import Doubt
from pdmcar._moments.sample import Sample
from pdmcar._table.source import MemorySource
from pdmcar._types import Ints
from pdmcar._wording import count, listing, words

# Columns that chance would fill together in so many rows are never so by chance: e^-7 < 0.001.
_LEAST_EXPECTED = 7
# The kinds take in at least this share of the rows.
_COVERED = 0.9


class Kinds(NamedTuple):
    doubts: list[Doubt]
    notes: list[str]


def kinds_of_row(test: Prepared, is_rejected: bool) -> Kinds:
    """No pair can show that a row's kind decides what it lacks, as its columns never meet.

    Kinds that were drawn at random, like the forms of a split questionnaire, are MCAR. So only
    those that the table shows to be planned put a pass in doubt.
    """
    sample = test.method.sample
    if test.design.adjustment is not None or not (kinds := _exclusive(sample, test.q)):
        return Kinds([], [])
    labels = [[test.layout.labels[j] for j in sample.indicators[kind]] for kind in kinds]
    sizes = [int(sample.counts[~sample.holes[:, kind].all(axis=1)].sum()) for kind in kinds]
    each = [f"{count(n, 'row')} with {listing(of, 3)}" for n, of in zip(sizes, labels, strict=True)]
    number = "two" if len(kinds) == 2 else len(kinds)
    cause = f"the table holds {number} kinds of row, whose columns never meet: {words(each)}"
    remedy = (
        f"Those values look missing by design. Test each kind alone, as with "
        f"df.dropna(subset={min(labels, key=len)!r}, how='all'), or join them into one kind."
    )
    if not _is_planned(test, kinds):
        return Kinds([], [] if is_rejected else [f"T{cause[1:]}. {remedy}"])
    if is_rejected:
        return Kinds([], [f"T{cause[1:]}. {remedy}"])
    return Kinds([Doubt(cause.replace("{", "{{").replace("}", "}}"), remedy=remedy)], [])


def _exclusive(sample: Sample, q: int) -> list[Ints]:
    """Each kind's own indicators, or nothing if the rows are of one kind."""
    both = sample.both_missing[:q, :q]
    seen = sample.n - both.diagonal()
    meet = seen[:, None] + seen - sample.n + both > 0
    apart = ~meet & (np.outer(seen, seen) >= _LEAST_EXPECTED * sample.n)
    leaders: list[int] = []
    for v in np.argsort(-seen * apart.any(axis=1), kind="stable")[: apart.any(axis=1).sum()]:
        if apart[v, leaders].all():
            leaders.append(int(v))
    if len(leaders) < 2:
        return []
    is_own = meet[leaders] & (meet[leaders].sum(axis=0) == 1)
    kinds: list[Ints] = [np.flatnonzero(own) for own in is_own]
    n_kinds = np.sum([~sample.holes[:, kind].all(axis=1) for kind in kinds], axis=0)
    return kinds if sample.counts[n_kinds == 1].sum() >= _COVERED * sample.n else []


def _is_planned(test: Prepared, kinds: list[Ints]) -> bool:
    """Whether a column of one word marks a kind, or each value of a key has one row of a kind."""
    sample, structure = test.method.sample, test.design.structure
    if not np.isin(np.concatenate(kinds), sample.own).all():
        return True
    if structure is None or not isinstance(test.source, MemorySource):
        return False
    table = test.source.table
    for kind in kinds:
        is_kind = ~np.all([table.missing(j) for j in sample.indicators[kind]], axis=0)
        for column in structure.discrete:
            some = structure.sampled(column)
            if not some.holes.any() and some.codes.max() >= _LEAST_EXPECTED:
                rows = np.bincount(column.codes[column.codes >= 0], is_kind[column.codes >= 0])
                if np.mean(rows == 1) >= _COVERED:
                    return True
    return False
