"""Whether clusters or time that were not declared could account for a rejection."""

from __future__ import annotations

from pdmcar._calibration.search.scores import Scores
from pdmcar._calibration.undeclared import Suspect, undeclared_doubts
from pdmcar._findings.findings import Findings
from pdmcar._flow.preparing import Prepared
from pdmcar._methods.doubts import Doubt
from pdmcar._table.source import MemorySource
from pdmcar._types import n_true


def undeclared(test: Prepared, findings: Findings, scores: Scores, level: float) -> list[Doubt]:
    """The doubts of a rejection at `level`."""
    table, sample = test.calibration.table, test.method.sample
    if table is None or test.calibration.dependence or not isinstance(test.source, MemorySource):
        return []
    strongest = []
    for row, v in findings.strongest_pairs():
        u = (*findings.variables[row].factors, row)[0]
        z = findings.searched_correlation[row, v] * scores.n_observed[u] ** 0.5
        strongest.append(Suspect(sample.variables[u], sample.indicators[v], z, scores.gamma[u, v]))
    threshold = level / 2 / max(n_true(scores.sd), 1)
    return undeclared_doubts(table, strongest, test.source, threshold) if strongest else []
