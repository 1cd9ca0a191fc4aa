"""From a test's inference to its result: the findings, and then the notes."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Literal

import numpy as np

from pdmcar._calibrate.features import FeatureMap
from pdmcar._calibrate.outcome import SIGNIFICANT, Inference
from pdmcar._calibrate.scores import Scores
from pdmcar._column import Variable
from pdmcar._methods.method import Statistic
from pdmcar._methods.moments import Moments
from pdmcar._methods.sample import Sample
from pdmcar._notes import Note
from pdmcar._numerics import chi2_tail
from pdmcar._options import Checking
from pdmcar._resolve.resolving import Resolved
from pdmcar._resolve.untested import why_idle
from pdmcar._result import basis
from pdmcar._result.causes import Describer, correlates
from pdmcar._result.impact import Cost, Means, margin_of_groups, margin_of_lags
from pdmcar._result.result import MCARResult
from pdmcar._result.sentences import INCONCLUSIVE
from pdmcar._result.tables import Findings, Pairs, Searched
from pdmcar._table.profile import numbers_rows, sampled_rows
from pdmcar._table.source import MemorySource
from pdmcar._table.table import Layout, Table
from pdmcar._types import Floats, Rows
from pdmcar._version import __version__

# How much is found out: only the pairs, the causes after a rejection, or the causes in any case.
Detail = Literal["brief", "usual", "full"]


@dataclass(frozen=True)
class Tested:
    """What the checks and the hints are given: a test whose figures are settled."""

    test: Resolved
    inference: Inference
    findings: Findings
    checking: Checking | None = None

    @property
    def alpha(self) -> float:
        """The level at which the verdict is given."""
        return self.checking.alpha if self.checking else SIGNIFICANT

    @property
    def is_rejected(self) -> bool:
        return self.inference.pvalue < self.alpha

    @property
    def may_pass(self) -> bool:
        """A check with `min_effect` may pass whatever the p-value is."""
        return not self.is_rejected or bool(self.checking and self.checking.min_effect)


def explain(
    test: Resolved, inference: Inference, checking: Checking | None, detail: Detail
) -> Findings:
    """The figures behind a p-value: its pairs and columns, their causes and their cost."""
    findings = replace(
        findings_of(test),
        outside=basis.structural(inference, test.layout),
        tested=basis.tested(inference),
    )
    is_idle = not test.method.whole.tested.any()
    if not is_idle:
        findings = _with_tests(findings, test, inference, detail)
    if detail == "brief":
        return findings
    ids = _ids(test)
    findings = replace(findings, ids=[test.layout.labels[j] for j in ids], cost=_cost(test, ids))
    if is_idle:
        return findings
    incomplete = test.method.sample.indicators[: test.q].tolist()
    findings = replace(findings, correlates=correlates(*plain_sample(test), incomplete, ids))
    level = max(checking.alpha if checking else 0, SIGNIFICANT)
    if detail == "full" or inference.pvalue <= level:
        findings = _with_causes(findings, test, inference, level, detail)
    return findings


def result_of(tested: Tested, doubts: Sequence[Note], hints: Sequence[Note]) -> MCARResult:
    """The figures of a test with its notes. It is reliable unless there are doubts."""
    test, inference, findings = tested.test, tested.inference, tested.findings
    notes = [*doubts, *test.notes, *hints]
    statistic = Statistic(0.0, 0)
    if test.method.whole.tested.any():
        statistic = test.method.reported(inference.strength)
        is_doubted = any(note.code != INCONCLUSIVE for note in doubts)
        findings = replace(findings, chi2_trusted=basis.chi2_holds(test.problem) and not is_doubted)
    elif idle := basis.idle_headline(inference):
        findings = replace(findings, idle=idle)
    else:
        idle, why = why_idle(test.method.whole, test.design, notes)
        findings, notes = replace(findings, idle=idle), notes + why
    return MCARResult(
        statistic=statistic.value,
        df=statistic.df,
        pvalue=inference.pvalue,
        method=test.method.name,
        calibration=inference.calibration,
        n_resamples=inference.n_resamples,
        n_obs=test.method.whole.n,
        reliable=not doubts,
        notes=tuple(notes),
        pvalue_is_bound=inference.is_bound,
        given=test.design.given,
        cluster=test.design.cluster,
        time=test.design.reported_time,
        _findings=findings,
        _basis=basis.basis(inference),
        _version=__version__,
        _ignore=dict(test.source.ignored.columns),
    )


def findings_of(test: Resolved) -> Findings:
    """The pairs alone, which need no p-value. Only the user's own columns have indicators."""
    sample, q, transform = test.method.sample, test.q, test.options.transform
    return Findings(
        variables=[test.layout.variables[u] for u in sample.variables],
        indicators=[test.layout.labels[j] for j in sample.indicators[:q]],
        n_missing=sample.n_missing[:q].astype(int),
        pairs=Pairs(*(matrix[:, :q] for matrix in Pairs.of(sample))),
        trusted=np.ones(q, dtype=bool),
        heavy=np.flatnonzero(sample.heavy_tailed).tolist(),
        means=sample.mean_in_units,
        transform="function" if callable(transform) else transform or "",
    )


def _with_tests(
    findings: Findings, test: Resolved, inference: Inference, detail: Detail
) -> Findings:
    """With the search's test of each pair, and unless `detail` is brief, a test of each column."""
    problem, sample, q, evidence = test.problem, test.method.sample, test.q, inference.evidence
    if (
        evidence
        and problem.features
        and (shapes := _shapes(findings.variables, problem.features.map))
    ):
        correlation = -evidence.correlation[len(findings.variables) :, :q]
        pairs = findings.pairs.with_shapes(correlation, sample.n)
        findings = replace(findings, variables=[*findings.variables, *shapes], pairs=pairs)
    if detail != "brief":
        statistics, df = test.method.column_tests(evidence.column_strength if evidence else None)
        findings = replace(findings, column_tests=(statistics[:q], df[:q]))
        if evidence is None:
            trusted = problem.trusted_columns(_kurtosis_of_z(sample))
            findings = replace(findings, trusted=trusted[:q])
        elif inference.calibration == "asymptotic":
            trusted = problem.trusted_columns(_kurtosis_of_z(sample))
            evidence = evidence.with_chi2(chi2_tail(statistics, df), trusted)
    if evidence is None:
        return findings
    searched = Searched(*(getattr(evidence, name)[..., :q] for name in Searched._fields))
    return replace(findings, searched=searched)


def _shapes(named: Sequence[Variable], features: FeatureMap) -> list[Variable]:
    """The findings' rows for the curves and the products of these variables."""
    shapes = []
    for u in features.curved:
        a = named[u]
        shapes.append(Variable(f"curve of {a.name}", a.column, "curve", a.subject, factors=(u,)))
    for u, r in features.multiplied:
        a, name = named[u], f"{named[u].name} * {named[r].name}"
        shapes.append(Variable(name, a.column, "product", a.subject, factors=(u, r)))
    return shapes


def _kurtosis_of_z(sample: Sample) -> Floats:
    """How far each pair's z is from normal under MCAR; NaN where the pair is void."""
    squares = np.where(sample.indicator_squares > 0, sample.indicator_squares, np.nan)
    return sample.non_normality[:, None] * (1 / squares - 3 / sample.n_observed[:, None])


def _with_causes(
    findings: Findings, test: Resolved, inference: Inference, level: float, detail: Detail
) -> Findings:
    sample, table = test.method.sample, test.table
    if table is not None and detail != "full":
        # A rule that holds a fiftieth of the rows is plain in so many.
        table = _some(table, sampled_rows(table.n_rows, max(2**16 / len(table.columns), 4096)))
    scores = inference.scores or Scores.of_sample(sample, np.zeros(len(sample.own), dtype=bool))
    describer = Describer(findings, sample, table, level)
    is_adjusted = test.design.adjustment is not None
    findings = describer.described(scores, inference.inflation, is_adjusted=is_adjusted)
    if table is None or detail != "full":
        return findings
    return replace(findings, told=[one._replace(bins=describer.bins(one)) for one in findings.told])


def _ids(test: Resolved) -> list[int]:
    """The positions of the columns that only number the rows."""
    if test.design.profile is not None:
        return test.design.profile.ids
    sample = test.method.whole
    counts_up = numbers_rows(sample.n_observed, sample.mean_in_units, sample.sd_in_units)
    variables = (test.layout.variables[u] for u in sample.variables[counts_up])
    return [variable.column for variable in variables if variable.kind == "number"]


def _cost(test: Resolved, ids: Sequence[int]) -> Cost:
    """What dropping rows does to the values as they were read."""
    table, sample = as_read(test), test.method.whole
    if table is None or _is_plain(test):
        means = Means.of_moments(test.layout.variables, sample.moments)
    else:
        means = Means.of_table(slice(None), table)
    measured = np.array([x.column not in ids and x.kind != "square" for x in means.variables], bool)
    drops_some = 0 < means.n_complete < means.n_rows and sample.q
    margin = _margin_of_dependent_rows(test, table, means) if drops_some else 0.0
    lacking = zip(test.layout.labels, sample.moments.both_missing.diagonal(), strict=True)
    own = set(test.source.labels)
    missing = [(label, int(n)) for label, n in lacking if n and label in own]
    return Cost.of(means, margin, measured)._replace(missing=missing)


def _margin_of_dependent_rows(test: Resolved, table: Table | None, means: Means) -> Floats | float:
    problem = test.problem
    if test.margin is not None:
        return test.margin
    if table is None:
        lags, sample = problem.lags, test.method.whole
        return margin_of_lags(means, sample, lags) if lags and problem.dependence else 0.0
    timeline = table.timeline
    # The lags are those of the adjusted values, and so say nothing of the plain ones.
    in_series = timeline.is_ordered and (not _is_plain(test) or bool(problem.dependence))
    if timeline.clusters is not None or in_series or problem.requested == "shift":
        return margin_of_groups(means, table, _rows_for_sums(table))
    return 0.0


def _is_plain(test: Resolved) -> bool:
    """Whether the sums are those of the values as they were read."""
    return test.options.transform is None and test.design.adjustment is None


def as_read(test: Resolved) -> Table | None:
    """The columns before any transform or adjustment, and then the given ones; None if in parts."""
    if not isinstance(test.source, MemorySource):
        return None
    table, most = test.source.table, test.source.max_levels
    given = [column for column in test.design.given_columns if len(column.levels) <= most]
    return replace(table, columns=[*table.columns, *given]) if given else table


def plain_sample(test: Resolved) -> tuple[Layout, Sample]:
    """The sums of the values as they were read: the test's own, or those of some of the rows."""
    table = as_read(test)
    if table is None or _is_plain(test):
        return test.layout, test.method.whole
    return table.layout, Sample.of(Moments.of_table(_some(table, _rows_for_sums(table))))


def _rows_for_sums(table: Table) -> Rows:
    """So many take a few milliseconds, and their noise is far below 0.1 SD."""
    return sampled_rows(table.n_rows, max(2**18 / (len(table.owners) + 1), 8192))


def _some(table: Table, rows: Rows) -> Table:
    return table if isinstance(rows, slice) else table.take(rows)
