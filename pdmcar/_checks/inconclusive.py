"""A strong dependence that too few runs, patches or clusters cannot tell from chance."""

from __future__ import annotations

from collections.abc import Iterator
from typing import Final, NamedTuple

import numpy as np

from pdmcar._calibrate.closed import closed_search
from pdmcar._calibrate.evidence import FAR_OUT
from pdmcar._calibrate.scores import Scores
from pdmcar._explain import Tested
from pdmcar._notes import Note, NoteKind
from pdmcar._numerics import chi2_tail
from pdmcar._result.basis import units
from pdmcar._table.profile import sampled_rows
from pdmcar._table.ranks import exact_ranks
from pdmcar._wording import name

INCONCLUSIVE: Final = NoteKind(
    "inconclusive",
    "doubt",
    "Independent rows would show a strong dependence, but the clusters or runs are too few.",
)
STRONG = 0.3  # Cohen's medium correlation


class _Seen(NamedTuple):
    size: float  # as a correlation
    indicator: int
    variable: str
    units: str  # of which there are too few


def inconclusive(tested: Tested) -> list[Note]:
    """The doubt of a pass beside a strong dependence, which independent rows would have shown."""
    if tested.is_rejected or not tested.test.method.whole.tested.any():
        return []
    seen = [*_of_pairs(tested), *_of_cluster_sizes(tested)]
    # A check's level may be below the one at which the calendar's test finds something.
    calendar = (one for one in tested.inference.dependences if one.kind == "calendar")
    seen += [_Seen(one.size, one.indicator, "the calendar", "repetitions") for one in calendar]
    if not seen or (best := max(seen)).size < STRONG:
        return []
    label = tested.findings.indicators[best.indicator]
    text = (
        f"The missingness of {name(label)} goes strongly with {best.variable} (|r| = "
        f"{best.size:.2f}), but there are too few {best.units} to tell that from chance. Either "
        f"way, the rows that have the value are not typical of the table."
    )
    return [INCONCLUSIVE(text, [label])]


def _of_pairs(tested: Tested) -> Iterator[_Seen]:
    inference, sample = tested.inference, tested.test.method.sample
    sizes = np.nan_to_num(tested.findings.sizes)
    if inference.unit == "rows" or sizes.max(initial=0.0) < STRONG:
        return
    scores = inference.scores or Scores.of_sample(sample, np.zeros(len(sample.own), dtype=bool))
    is_far_out = closed_search(scores).evidence.first(sizes.shape[1]).adjusted < FAR_OUT
    sizes = np.where(is_far_out, sizes, 0.0)
    u, v = divmod(int(sizes.round(9).argmax()), sizes.shape[1])
    yield _Seen(sizes[u, v], v, name(tested.findings.variables[u].name), units(inference))


def _of_cluster_sizes(tested: Tested) -> Iterator[_Seen]:
    """The correlation of each row's missingness with the rank of its cluster's size."""
    problem = tested.test.problem
    if problem.clusters is None or not np.ptp(sizes := np.bincount(problem.clusters)):
        return
    rows = sampled_rows(len(problem.clusters), 4000)
    ranks = exact_ranks(sizes, np.zeros(len(sizes), dtype=bool))[problem.clusters[rows]]
    ranks, m = ranks - ranks.mean(), problem.centred_indicators[: tested.test.q, rows]
    spread = np.sqrt(np.einsum("vi,vi->v", m, m) * (ranks @ ranks))
    r = np.abs(m @ ranks) / np.where(spread > 0, spread, np.inf)
    v = int(r.round(9).argmax())
    if chi2_tail(len(ranks) * r[v] ** 2, 1) * len(r) < FAR_OUT:
        yield _Seen(r[v], v, "the cluster size", "clusters")
