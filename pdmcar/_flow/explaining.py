"""The findings of a prepared test."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace
from typing import Literal

import numpy as np

from pdmcar._calibration.routes.route import PValue
from pdmcar._calibration.search.scores import Scores
from pdmcar._findings import margins
from pdmcar._findings.auxiliaries import correlates, tick_boxes
from pdmcar._findings.detection import detection_limit
from pdmcar._findings.findings import SIGNIFICANT, Findings
from pdmcar._findings.identifiers import ids_of_rows, ids_of_sums
from pdmcar._findings.impact import Z_95, Cost, Means
from pdmcar._findings.pairs import Pairs
from pdmcar._findings.stories import with_stories
from pdmcar._flow import notes
from pdmcar._flow.basis import chi2_holds
from pdmcar._flow.preparing import Prepared
from pdmcar._flow.tested import Tested
from pdmcar._methods.method import Statistic
from pdmcar._moments.sample import Sample
from pdmcar._moments.sums import Moments
from pdmcar._notes import Note, kind_of, provisional
from pdmcar._options import Checking
from pdmcar._result.result import MCARResult
from pdmcar._table.source import MemorySource
from pdmcar._table.table import Layout, Table
from pdmcar._tails import chi2_tail
from pdmcar._types import Floats

# Whether a result has its stories: never, after a rejection, or whatever the verdict.
Detail = Literal["brief", "usual", "full"]
_UNSEEN_TIMES = "Means of the rows that have values stand only for the times that they cover."
_UNSEEN_ROWS = ("lost rows", "absent", "visits")  # kinds of note


def explain(test: Prepared, pvalue: PValue, checking: Checking | None, detail: Detail) -> Findings:
    """The figures behind a p-value: its pairs and columns, their causes and their cost."""
    if not test.method.whole.tested.any():
        return replace(findings_of(test), tested=pvalue.tested, cost=cost_of(test))
    findings = findings_of(test, pvalue, detail == "brief")
    level = max(checking.alpha if checking else 0, SIGNIFICANT)
    if detail == "full" or (detail == "usual" and pvalue.value <= level):
        sample = test.method.sample
        scores = pvalue.scores or Scores.of_sample(sample, np.zeros(len(sample.own), dtype=bool))
        findings = with_stories(findings, sample, scores, pvalue.inflation, test.table, level)
    cost = None if detail == "brief" else cost_of(test)
    return replace(findings, tested=pvalue.tested, structural=pvalue.structural, cost=cost)


def result_of(tested: Tested, doubts: Sequence[Note], hints: Sequence[Note]) -> MCARResult:
    """The figures of a test with its notes. It is reliable unless there are doubts."""
    test, pvalue = tested.test, tested.inference
    unsettled = [note for note in doubts if note.code == "inconclusive"]
    distrust = [note for note in doubts if note not in unsettled]
    told = [*distrust, *test.notes, *hints, *unsettled]
    cautions: list[str] = [note for note in told if kind_of(note).weakens_pass or note in unsettled]
    statistic, idle = Statistic(0.0, 0), ""
    if tested.route is not None:
        statistic = test.method.reported(pvalue.strength)
    elif pvalue.structural:
        found = pvalue.structural[0]
        idle = f"evidence against MCAR: whole rows are missing by the {found.variable}"
        texts = [f"The whole row {found.text}.", _UNSEEN_TIMES]
        told = [*(provisional(text, "whole-rows") for text in texts), *told]
    else:
        codes = {note.code for note in test.source.notes}
        idle = notes.why_idle(test.method.whole, test.design, bool(test.explained), codes)
        if not idle:
            told.append(provisional(notes.NOTHING_MISSING, "nothing-missing"))
        elif not test.explained:
            cautions.append(f"Nothing was left to test: {idle}.")
    is_tested = tested.route is not None
    findings = replace(
        tested.findings,
        n_doubts=len(distrust),
        idle=idle,
        cautions=cautions,
        inconclusive=" ".join(unsettled),
        remarks=[note for note in hints if note.code == "basis"],
        chi2_trusted=(not distrust and chi2_holds(test.calibration)) if is_tested else None,
    )
    return MCARResult(
        statistic=statistic.value,
        df=statistic.df,
        pvalue=pvalue.value,
        method=test.method.name,
        calibration=pvalue.calibration,
        n_resamples=pvalue.n_resamples,
        n_obs=test.method.whole.n,
        reliable=not doubts,
        notes=tuple(told),
        _findings=findings,
        pvalue_is_bound=pvalue.is_bound,
        given=test.design.given,
        cluster=test.design.cluster,
        time=test.design.reported_time,
        _basis=pvalue.basis,
    )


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
        unseen_rows=[note for note in test.source.notes if note.code in _UNSEEN_ROWS],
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
        if not any(x.is_label and len(x.levels) > most for x in column.features)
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
