"""Tables that hold several kinds of row, such as one for each person and one for each visit.

No pair can show that a row's kind decides what it lacks, because the kinds' columns do not meet.
Kinds that were drawn at random, like the forms of a split questionnaire, are MCAR. So they count,
and are told, only where too many values of a key have just one row of a kind.
"""

from __future__ import annotations

from collections.abc import Hashable, Iterator, Sequence
from typing import NamedTuple

import numpy as np

from pdmcar._calibrate.outcome import SIGNIFICANT, Dependence, SecondTest
from pdmcar._methods.sample import Sample
from pdmcar._resolve.resolving import Resolved
from pdmcar._types import Bools, Ints, n_true

_SHARE = 0.1  # of the level, as for the other second tests


class Kinds(NamedTuple):
    """`n_singles` of a key's `n_groups` values have just one row of the first kind."""

    pvalue: float  # adjusted for the keys and the kinds that were tried
    n_singles: int
    n_groups: int
    key: Sequence[Hashable]
    indicators: list[Ints]  # each kind's own


def tests_of_kinds(test: Resolved) -> list[SecondTest]:
    """The test of the kinds. Under `given` the kinds are only told, as its null is another."""

    def run() -> list[Dependence]:
        if (kinds := shown_kinds(test)) is None:
            return []
        labels = list(test.layout.labels)
        key = (
            labels.index(kinds.key[0]) if kinds.key[0] in labels and not test.design.cluster else -1
        )
        found = Dependence("kind of row", 0, kinds.pvalue, size=1.0, variable=key)
        return [
            found._replace(indicator=int(v), numbers=(kinds.n_singles, kinds.n_groups, k == 0))
            for k, own in enumerate(kinds.indicators)
            for v in own
        ]

    return [] if test.design.adjustment else [SecondTest(_SHARE, run)]


def shown_kinds(test: Resolved) -> Kinds | None:
    """The clearest evidence over the keys and the kinds, if it is significant at its share."""
    sample, adjustment = test.method.sample, test.design.adjustment
    if test.table is None or not (kinds := _exclusive(sample, test.q)):
        return None
    missing = test.table.missing
    rows = [~np.all([missing(j) for j in sample.indicators[own]], axis=0) for own in kinds]
    if adjustment is not None and any(map(adjustment.explains, rows)):
        return None
    tried = [
        Kinds(*_single_rows(codes, rows[k]), key, [kinds[k], *kinds[:k], *kinds[k + 1 :]])
        for key, codes in _keys(test)
        for k in range(len(kinds))
    ]
    best = min(tried, key=lambda one: one.pvalue, default=None)
    if best is None or best.pvalue * len(tried) >= SIGNIFICANT * _SHARE:
        return None
    return best._replace(pvalue=best.pvalue * len(tried))


def _exclusive(sample: Sample, q: int) -> list[Ints]:
    """Each kind's own indicators, among the first q. Nothing if the rows are of one kind."""
    both = sample.both_missing[:q, :q]
    seen = sample.n - both.diagonal()
    expected = np.outer(seen / sample.n, seen)
    # Two columns that are apart may still meet by a few stray entries.
    meet = seen[:, None] + seen - sample.n + both > 0.05 * expected
    # Columns that chance would fill together in 7 rows are never apart by chance: e^-7 < 0.001.
    apart = ~meet & (expected >= 7)
    leaders: list[int] = []
    for v in np.argsort(-seen * apart.any(axis=1), kind="stable")[: apart.any(axis=1).sum()]:
        if apart[v, leaders].all():
            leaders.append(int(v))
    if len(leaders) < 2:
        return []
    is_own = meet[leaders] & (meet[leaders].sum(axis=0) == 1)
    kinds: list[Ints] = [np.flatnonzero(own) for own in is_own]
    is_of_one_kind = np.sum([has_any(sample, own) for own in kinds], axis=0) == 1
    return kinds if sample.counts[is_of_one_kind].sum() >= 0.9 * sample.n else []


def has_any(sample: Sample, indicators: Ints) -> Bools:
    """The patterns of missingness that have a value in one of these columns."""
    return np.asarray(~sample.holes[:, indicators].all(axis=1))


def _keys(test: Resolved) -> Iterator[tuple[Sequence[Hashable], Ints]]:
    if test.problem.clusters is not None:
        yield test.design.cluster, test.problem.clusters
    elif profile := test.design.profile:
        yield from ((key.labels, key.whole.codes) for key in profile.keys)


def _single_rows(codes: Ints, is_kind: Bools) -> tuple[float, int, int]:
    """A p-value for the groups that have just one row of a kind, their number, and that of all.

    Whatever its own rate, a group of s independent rows has just one with a chance of at most
    (1 - 1/s)^(s - 1). The binomial tail at the mean of those chances bounds that of their number.
    """
    from scipy.special import bdtrc  # slow to import

    known = codes >= 0
    sizes, rows = np.bincount(codes[known]), np.bincount(codes[known], is_kind[known])
    sizes, singles = sizes[sizes > 1], n_true(rows[sizes > 1] == 1)
    if not singles:
        return 1.0, 0, len(sizes)
    chance = np.mean((1 - 1 / sizes) ** (sizes - 1))
    return float(bdtrc(singles - 1, len(sizes), chance)), singles, len(sizes)
