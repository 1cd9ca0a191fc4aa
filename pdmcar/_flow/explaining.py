"""The findings of a prepared test."""

from __future__ import annotations

import numpy as np

from pdmcar._calibration.routes.route import PValue
from pdmcar._findings.findings import Findings
from pdmcar._findings.impact import Cost, Means
from pdmcar._findings.pairs import Pairs
from pdmcar._flow.preparing import Prepared
from pdmcar._table.source import MemorySource
from pdmcar._tails import chi2_tail


def findings_of(test: Prepared, pvalue: PValue | None = None, brief: bool = False) -> Findings:
    """Without a p-value, the pairs alone. If `brief`, no test of each column."""
    method, calibration, sample, q = test.method, test.calibration, test.method.sample, test.q
    variables = [test.layout.variables[u] for u in sample.variables]
    pairs, trusted, tests = Pairs.of(sample), np.ones(sample.q, dtype=bool), None
    evidence = pvalue.evidence if pvalue else None
    if evidence and calibration.features and (shapes := calibration.features.shape_variables):
        pairs = pairs.with_shapes(-evidence.correlation[len(variables) :], sample.n)
        variables += shapes
    if pvalue and not brief:
        tests = method.column_tests(evidence.column_strength if evidence else None)
        if evidence is None:
            trusted = calibration.trusted_columns(pairs.z_kurtosis)
        elif pvalue.calibration == "asymptotic":
            holds = calibration.trusted_columns(pairs.z_kurtosis)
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
        means=sample.mean_in_units,
    )


def cost_of(test: Prepared) -> Cost | None:
    """From the moments, if those are of the values as they were read."""
    if test.options.transform is None and test.design.adjustment is None:
        return Means.of_moments(test.layout.variables, test.method.whole.moments).cost()
    if isinstance(test.source, MemorySource):
        return Means.of_table(slice(None), test.source.table).cost()
    return None
