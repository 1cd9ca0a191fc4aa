"""Tables that hold several kinds of row, such as one for each person and one for each visit.

No pair can show that a row's kind decides what it lacks, because the kinds' columns do not meet.
Kinds that were drawn at random, like the forms of a split questionnaire, are MCAR, so the verdict
changes only where the table shows them to be planned.
"""

from __future__ import annotations

from collections.abc import Hashable, Iterator, Sequence
from dataclasses import dataclass, replace

import numpy as np
from scipy.special import bdtrc

from pdmcar._calibration.routes.route import PValue
from pdmcar._calibration.search.evidence import SECOND_TEST_FACTOR
from pdmcar._calibration.second.both import LEVEL
from pdmcar._calibration.second.structural import Structural
from pdmcar._design.keys import KIND_OF_ROW
from pdmcar._flow.preparing import Prepared
from pdmcar._methods.doubts import Doubt
from pdmcar._moments.sample import Sample
from pdmcar._notes import provisional
from pdmcar._table.source import MemorySource
from pdmcar._types import Bools, Ints, n_true
from pdmcar._wording import count, listing, words

# Columns that chance would fill together in so many rows are never apart by chance: e^-7 < 0.001.
_LEAST_EXPECTED = 7
# Columns are apart if they meet in at most this share of those rows, as by a few stray entries.
_STRAY = 0.05
# The kinds take in at least this share of the rows.
_COVERED = 0.9


@dataclass(frozen=True)
class RowKinds:
    """Empty if the rows are of one kind."""

    cause: str = ""
    remedy: str = ""
    is_planned: bool = False
    evidence: Sequence[Structural] = ()  # that each value of a key has just one row of a kind

    def require_pairs(self, test: Prepared) -> None:
        """A refusal tells of the kinds, which are then its cause."""
        told = [provisional(text, "row-kinds") for text in self.notes(is_rejected=True)]
        replace(test, notes=[*told, *test.notes]).require_pairs()

    def joined(self, pvalue: PValue, level: float) -> PValue:
        """The kinds' own p-value takes the place of one that is not significant."""
        if not self.evidence or pvalue.value < level or pvalue.value <= self.evidence[0].pvalue:
            return pvalue
        return pvalue._replace(
            value=self.evidence[0].pvalue,
            tested=f"the test against the {KIND_OF_ROW}",
            basis=f"a binomial bound, times {SECOND_TEST_FACTOR} as a second test",
            least=0.0,
            is_bound=False,
            structural=[*pvalue.structural, *self.evidence],
        )

    def doubts(self, is_rejected: bool) -> list[Doubt]:
        if is_rejected or not self.is_planned:
            return []
        return [Doubt(self.cause.replace("{", "{{").replace("}", "}}"), remedy=self.remedy)]

    def notes(self, is_rejected: bool) -> list[str]:
        if True:  # (shim)
            return []
        return [f"T{self.cause[1:]}. {self.remedy}"]


def row_kinds(test: Prepared) -> RowKinds:
    sample, adjustment = test.method.sample, test.design.adjustment
    if not (kinds := _exclusive(sample, test.q)):
        return RowKinds()
    is_kind: list[Bools] = []
    if isinstance(test.source, MemorySource):
        missing = test.source.table.missing
        is_kind = [~np.all([missing(j) for j in sample.indicators[of]], axis=0) for of in kinds]
    if adjustment is not None and (not is_kind or any(map(adjustment.explains, is_kind))):
        return RowKinds()
    labels = [[test.layout.labels[j] for j in sample.indicators[kind]] for kind in kinds]
    sizes = [int(sample.counts[~sample.holes[:, kind].all(axis=1)].sum()) for kind in kinds]
    each = [f"{count(n, 'row')} with {listing(of, 3)}" for n, of in zip(sizes, labels, strict=True)]
    number = "two" if len(kinds) == 2 else len(kinds)
    evidence = _one_for_each_key(test, kinds, is_kind)
    # A column that is one word or blank has no variable of its own, and marks a kind.
    is_marked = not np.isin(np.concatenate(kinds), sample.own).all()
    is_searched = test.options.calibration == "auto" and test.method.resamples and not adjustment
    return RowKinds(
        f"the table holds {number} kinds of row, each with its own columns: {words(each)}",
        f"Those values look missing by design. Test each kind alone, as with "
        f"df.dropna(subset={min(labels, key=len)!r}, how='all'), or join them into one kind.",
        is_planned=is_marked or bool(evidence),
        evidence=evidence if is_searched else (),
    )


def _exclusive(sample: Sample, q: int) -> list[Ints]:
    """Each kind's own indicators, or nothing if the rows are of one kind."""
    both = sample.both_missing[:q, :q]
    seen = sample.n - both.diagonal()
    expected = np.outer(seen / sample.n, seen)
    meet = seen[:, None] + seen - sample.n + both > _STRAY * expected
    apart = ~meet & (expected >= _LEAST_EXPECTED)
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


def _one_for_each_key(test: Prepared, kinds: list[Ints], is_kind: list[Bools]) -> list[Structural]:
    """The best evidence, over the keys and the kinds, told for each of the kinds' columns."""
    tried = [
        (*_single_rows(codes, rows), k, labels)
        for labels, codes in (_keys(test) if is_kind else ())
        for k, rows in enumerate(is_kind)
    ]
    pvalue, singles, groups, k, labels = min(
        tried, key=lambda one: one[0], default=(1.0, 0, 0, 0, ())
    )
    if not tried or pvalue * len(tried) >= LEVEL:
        return []
    pvalue *= len(tried) * SECOND_TEST_FACTOR
    where = f"just one row for {singles:,} of the {groups:,} values of {listing(labels)}"
    texts = f"belongs to a kind that has {where}", "belongs to another kind of row"
    order = sorted(range(len(kinds)), key=lambda j: j != k)
    return [
        Structural(int(v), KIND_OF_ROW, texts[j != k], 1.0, pvalue) for j in order for v in kinds[j]
    ]


def _keys(test: Prepared) -> Iterator[tuple[Sequence[Hashable], Ints]]:
    if test.calibration.clusters is not None:
        yield test.design.cluster, test.calibration.clusters
    elif structure := test.design.structure:
        for column in structure.discrete:
            if column.raw.label is not None and structure.is_covered(column):
                yield column.labels, column.codes


def _single_rows(codes: Ints, is_kind: Bools) -> tuple[float, int, int]:
    """A p-value for the groups that have just one row of a kind, their number, and that of all.

    Whatever its own rate, a group of s independent rows has just one with a chance of at most
    (1 - 1/s)^(s - 1). The binomial tail at the mean of those chances bounds that of their number.
    """
    known = codes >= 0
    sizes, rows = np.bincount(codes[known]), np.bincount(codes[known], is_kind[known])
    sizes, singles = sizes[sizes > 1], n_true(rows[sizes > 1] == 1)
    if not singles:
        return 1.0, 0, len(sizes)
    chance = np.mean((1 - 1 / sizes) ** (sizes - 1))
    return float(bdtrc(singles - 1, len(sizes), chance)), singles, len(sizes)
