"""The findings of a prepared test."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from pdmcar._calibration.routes.route import PValue
from pdmcar._findings import margins
from pdmcar._findings.auxiliaries import correlates, tick_boxes
from pdmcar._findings.detection import detection_limit
from pdmcar._findings.findings import Findings
from pdmcar._findings.identifiers import ids_of_rows, ids_of_sums
from pdmcar._findings.impact import Z_95, Cost, Means
from pdmcar._findings.pairs import Pairs
from pdmcar._flow.preparing import Prepared
from pdmcar._moments.sample import Sample
from pdmcar._moments.sums import Moments
from pdmcar._reading.columns import Labels
from pdmcar._table.source import MemorySource
from pdmcar._table.table import Layout, Table
from pdmcar._tails import chi2_tail
from pdmcar._types import Floats

_UNSEEN_ROWS = ("lost rows", "absent", "visits")  # kinds of note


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
    findings = Findings(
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
        transform="function" if callable(transform := test.options.transform) else transform or "",
        means=sample.mean_in_units,
        unseen_rows=[note.text for note in test.source.notes if note.kind in _UNSEEN_ROWS],
    )
    return _with_advice(findings, test) if pvalue and not brief else findings


def _with_advice(findings: Findings, test: Prepared) -> Findings:
    """With what the advice needs to know of the columns."""
    (layout, sample), ids = _plain_sample(test), _ids(test)
    incomplete = test.method.sample.indicators[: test.q].tolist()
    boxes = tick_boxes(layout, sample)
    limit, censored = detection_limit(layout, sample, _as_read(test), ids)
    return replace(
        findings,
        ids=[layout.labels[j] for j in ids if j < len(test.source.labels)],
        boxes=[v for v, j in enumerate(incomplete) if j in boxes],
        detection_limit=limit,
        censored=censored,
        correlates=correlates(layout, sample, incomplete, ids),
    )


def cost_of(test: Prepared) -> Cost | None:
    """From the moments, if those are of the values as they were read."""
    table, sample = _as_read(test), test.method.whole
    if table is None or _is_plain(test):
        means = Means.of_moments(test.layout.variables, sample.moments)
    else:
        means = Means.of_table(slice(None), table)
    ids = _ids(test)
    measured = np.array([v.column not in ids and v.kind != "square" for v in means.variables], bool)
    margin = Z_95 * np.sqrt(means.shift_variance)
    if 0 < means.n_complete < means.n_rows and sample.q:
        margin = np.maximum(margin, _margin_of_dependent_rows(test, table, means))
    lacking = zip(test.layout.labels, sample.moments.both_missing.diagonal(), strict=True)
    own = set(test.source.labels)
    missing = [(label, int(n)) for label, n in lacking if n and label in own]
    return means.cost(measured, margin)._replace(missing=missing)


def _margin_of_dependent_rows(test: Prepared, table: Table | None, means: Means) -> Floats | float:
    calibration = test.calibration
    if test.margin is not None:
        return test.margin
    if table is None:
        lags, sample = calibration.lags, test.method.whole
        return margins.of_lags(means, sample, lags) if lags and calibration.dependence else 0.0
    timeline = table.timeline
    # The lags are those of the adjusted values, and so say nothing of the plain ones.
    in_series = timeline.is_ordered and (not _is_plain(test) or bool(calibration.dependence))
    if timeline.clusters is not None or in_series or calibration.requested == "shift":
        return margins.of_groups(means, table)
    return 0.0


def _is_plain(test: Prepared) -> bool:
    """Whether the sums are those of the values as they were read."""
    return test.options.transform is None and test.design.adjustment is None


def _as_read(test: Prepared) -> Table | None:
    """The rows before any transform or adjustment, and then the given columns."""
    if not isinstance(test.source, MemorySource):
        return None
    table, most = test.source.table, test.source.max_levels
    given = [
        column
        for column in test.design.given_columns
        if not any(isinstance(x, Labels) and len(x.levels) > most for x in column.features)
    ]
    return replace(table, columns=[*table.columns, *given]) if given else table


def _plain_sample(test: Prepared) -> tuple[Layout, Sample]:
    """The sums of the values as they were read: the test's own, or those of some of the rows."""
    table = _as_read(test)
    if table is None or _is_plain(test):
        return test.layout, test.method.whole
    rows = margins.some_rows(table)
    some = table if len(rows) == table.n_rows else table.take(rows)
    return table.layout, Sample.of(Moments.of_table(some))


def _ids(test: Prepared) -> list[int]:
    table = _as_read(test)
    return ids_of_sums(test.layout, test.method.whole) if table is None else ids_of_rows(table)
