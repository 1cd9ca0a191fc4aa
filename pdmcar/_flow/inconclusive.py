"""A strong dependence that too few runs, patches or clusters cannot tell from chance."""

from __future__ import annotations

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from pdmcar._calibration.calibration import Calibration
from pdmcar._calibration.routes.route import PValue, Route
from pdmcar._calibration.search.closed import closed_search
from pdmcar._calibration.search.evidence import FAR_OUT
from pdmcar._calibration.search.scores import Scores
from pdmcar._design.keys import KIND_OF_ROW
from pdmcar._findings.findings import Findings
from pdmcar._table.ranks import quick_ranks
from pdmcar._tails import chi2_tail
from pdmcar._wording import name

STRONG = 0.3  # Cohen's medium correlation


class _Dependence(NamedTuple):
    size: float
    indicator: int
    variable: str
    units: str  # of which there are too few


def inconclusive(route: Route, pvalue: PValue, findings: Findings) -> str:
    """For a p-value that is not significant: what independent rows would have shown."""
    second = [s for s in pvalue.structural if s.variable != KIND_OF_ROW]
    found = [
        *_of_pairs(route, pvalue, findings),
        *_of_sizes(route.calibration),
        *(_of_second_test(s.size, s.indicator, s.variable) for s in second),
    ]
    if not found or (best := max(found)).size < STRONG:
        return ""
    return (
        f"In these rows the missingness of {name(findings.indicators[best.indicator])} depends "
        f"strongly on {best.variable} (|r| = {best.size:.2f}), but there are too few "
        f"{best.units} to tell that from chance. Either way, the rows that have the value are "
        f"not typical of the table."
    )


def _of_pairs(route: Route, pvalue: PValue, findings: Findings) -> Iterator[_Dependence]:
    sizes = np.nan_to_num(findings.sizes)
    if not route.allows_for_structure or sizes.max(initial=0.0) < STRONG:
        return
    sample = route.calibration.method.sample
    scores = pvalue.scores or Scores.of_sample(sample, np.zeros(len(sample.own), dtype=bool))
    sizes *= closed_search(scores).evidence.first(sizes.shape[1]).adjusted < FAR_OUT
    u, v = divmod(int(sizes.argmax()), sizes.shape[1])
    yield _Dependence(sizes[u, v], v, name(findings.variables[u].name), route.units)


def _of_sizes(test: Calibration) -> Iterator[_Dependence]:
    """The correlation of each row's missingness with the rank of its cluster's size."""
    if test.clusters is None or not np.ptp(sizes := np.bincount(test.clusters)):
        return
    ranks = quick_ranks(sizes.astype(float), np.zeros(len(sizes), dtype=bool))[test.clusters]
    ranks, m = ranks - ranks.mean(), test.centred_indicators
    spread = np.sqrt(np.einsum("vi,vi->v", m, m) * (ranks @ ranks))
    r = np.abs(m @ ranks) / np.where(spread > 0, spread, np.inf)
    v = int(r.argmax())
    if chi2_tail(len(ranks) * r[v] ** 2, 1) * len(r) < FAR_OUT:
        yield _of_second_test(r[v], v, "cluster size")


def _of_second_test(size: float, indicator: int, variable: str) -> _Dependence:
    units = "clusters" if variable == "cluster size" else "repetitions"
    return _Dependence(size, indicator, f"the {variable}", units)
