"""The findings of a prepared test, and whether undeclared structure could account for them."""

from __future__ import annotations

import numpy as np

from pdmcar._calibration.pvalue import PValue
from pdmcar._calibration.search.scores import Scores
from pdmcar._calibration.undeclared import Suspect, undeclared_doubts
from pdmcar._findings.findings import Findings
from pdmcar._findings.impact import Cost, Means
from pdmcar._findings.pairs import Pairs, column_tests
from pdmcar._flow.preparing import Prepared
from pdmcar._methods.doubts import Doubt
from pdmcar._table.source import MemorySource
from pdmcar._tails import chi2_tail
from pdmcar._types import n_true


def findings_of(test: Prepared, pvalue: PValue | None = None, brief: bool = False) -> Findings:
    """Without a p-value, the pairs alone. If `brief`, no test of each column."""
    method, calibrator, sample, q = test.method, test.calibrator, test.method.sample, test.q
    variables = [test.layout.variables[u] for u in sample.variables]
    pairs, trusted, tests = Pairs.of(sample), np.ones(sample.q, dtype=bool), None
    evidence = pvalue.evidence if pvalue else None
    if evidence and method.searches_shapes:
        assert calibrator.features is not None
        pairs = pairs.with_shapes(-evidence.correlation[len(variables) :], sample.n)
        variables += calibrator.features.shape_variables
        tests = np.maximum(2 * evidence.column_strength, 0.0), np.where(sample.tested, 2, 0)
    elif pvalue and not brief:
        tests = column_tests(method.omega, method.progress)
        if evidence is None:
            trusted = calibrator.trusted_columns(pairs.z_kurtosis)
        elif pvalue.calibration == "asymptotic":
            holds = calibrator.trusted_columns(pairs.z_kurtosis)
            evidence = evidence.with_chi2(chi2_tail(*tests), holds)
    return Findings(
        variables=variables,
        indicators=[test.layout.labels[j] for j in sample.indicators[:q]],
        n_missing=sample.n_missing[:q].astype(int),
        pairs=pairs.first(q),
        column_tests=tests and (tests[0][:q], tests[1][:q]),
        trusted=trusted[:q],
        n_doubts=0,
        evidence=evidence and evidence.first(q),
        heavy=np.flatnonzero(sample.heavy_tailed).tolist(),
        causes=[],
    )


def cost_of(test: Prepared) -> Cost | None:
    """From the moments, if those are of the values as they were read."""
    if test.options.transform is None and test.design.adjustment is None:
        return Means.of_moments(test.layout.variables, test.method.whole.moments).cost()
    if isinstance(test.source, MemorySource):
        return Means.of_table(slice(None), test.source.table).cost()
    return None


def undeclared(test: Prepared, findings: Findings, scores: Scores, level: float) -> list[Doubt]:
    """The doubts of a rejection at `level`."""
    table, sample, move = test.calibrator.table, test.method.sample, test.calibrator.move
    allowed_for = test.calibrator.dependence or (move and not move.independent)
    if table is None or allowed_for or not isinstance(test.source, MemorySource):
        return []
    strongest = []
    for row, v in findings.strongest_pairs():
        u = (*findings.variables[row].factors, row)[0]
        z = findings.searched_correlation[row, v] * scores.n_observed[u] ** 0.5
        strongest.append(Suspect(sample.variables[u], sample.indicators[v], z, scores.gamma[u, v]))
    threshold = level / 2 / max(n_true(scores.sd), 1)
    return undeclared_doubts(table, strongest, test.source, threshold) if strongest else []
