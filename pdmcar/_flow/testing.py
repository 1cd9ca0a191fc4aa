"""From a source to the result of a test."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace
from typing import NoReturn

import numpy as np

from pdmcar._calibration.choice import MOVES, Calibrator
from pdmcar._calibration.pvalue import Calibration, PValue
from pdmcar._calibration.search.features import Features
from pdmcar._calibration.search.scores import Scores
from pdmcar._calibration.undeclared import Suspect, undeclared_doubts
from pdmcar._encoding.design import Design, designed
from pdmcar._encoding.source import MemorySource, Source
from pdmcar._encoding.table import Layout, Table
from pdmcar._errors import NotTestableError, warn
from pdmcar._findings.findings import SIGNIFICANT, Findings
from pdmcar._findings.impact import Cost, Means
from pdmcar._findings.pairs import Pairs, column_tests
from pdmcar._findings.stories import with_stories
from pdmcar._flow import notes
from pdmcar._flow.scan import Scan, is_small, scan_partitions, transformer
from pdmcar._methods import limits
from pdmcar._methods.doubts import Doubt
from pdmcar._moments.sample import Sample
from pdmcar._options import Checking, Testing
from pdmcar._progress import Progress
from pdmcar._result.result import MCARResult
from pdmcar._tails import chi2_tail
from pdmcar._types import n_true
from pdmcar._wording import columns, count, name, words


class Test:
    """A test of a source, read and found testable, but with its p-value still to come."""

    def __init__(self, source: Source, options: Testing) -> None:
        self.source, self.options, self.design = source, options, Design()
        self.table: Table | None = None  # before any adjustment
        self._may_gather = False
        source.progress = Progress(options.progress)

    def read(self, searches: bool = True) -> Test:
        """`searches` is false if no p-value will be asked for."""
        source, options = self.source, self.options
        limits.check_columns(len(source.labels))
        if needs := needs_rows(options):
            source = source.in_memory(needs)
        if not isinstance(source, MemorySource):
            searches &= options.calibration == "auto" and options.kind.resamples
            found = scan_partitions(source, options, searches)
            self._may_gather = searches and is_small(found)
            source.inspect(found.inspection)
            return self.adopt(found)
        self.source, self.design = source, design = designed(source)
        if options.kind.searches_shapes:
            source.read_commonest()
        source.inspect()
        change = transformer(source, options.kind, options.transform)
        self.table = table = design.extended(change(source.table))
        if design.adjustment:
            options.kind.limit.check_table(table, options.method)
            table = design.adjustment.adjusted(table)
        return self.adopt(Scan.of_table(table, options.kind, source.progress), table)

    def adopt(self, found: Scan, adjusted: Table | None = None) -> Test:
        source, options, design, table = self.source, self.options, self.design, self.table
        self.layout, self._moments = found.layout, found.moments
        self._explained = design.explained(table) if table else []
        made = [j for j, column in enumerate(table.columns) if column.auxiliary] if table else []
        sample = Sample.of(found.moments, made + self._explained)
        self.q = sample.q - int(np.isin(made, sample.indicators).sum())
        self.notes = [note.text for note in source.notes]
        self.notes += notes.left_out(sample, self.layout, design.adjustment is not None)
        _check_size(sample, self.layout, [*self.notes, source.hint])
        self.method = method = options.kind(sample, found.pattern_sums, source.progress)
        shapes = method.searches_shapes
        features = Features(table, method.sample, shapes, design.adjustment) if table else None
        self.calibrator = Calibrator(
            method, options.calibration, features, adjusted, found.lags, found.ordered, found.ranked
        )
        if sample.q:
            method.limit.check_sample(method.sample, method.name)
        return self

    def result(
        self, checking: Checking | None = None, profiled: bool = False, brief: bool = False
    ) -> tuple[MCARResult, PValue]:
        """`profiled` asks for stories whatever the verdict, and `brief` for none."""
        method, calibrator, layout, options = (
            self.method,
            self.calibrator,
            self.layout,
            self.options,
        )
        if self._explained:
            known = words([name(label) for label in self.design.given + self.design.time])
            whose = columns([layout.labels[j] for j in self._explained])
            self.notes.append(f"The missingness of {whose} is explained entirely by {known}.")
        if not method.whole.tested.any():
            return self._idle(), PValue(1.0)
        if not method.has_pairs:
            _refuse(method.why_no_pairs(), self.notes)
        if not method.searches_shapes and method.statistic.df <= 0:
            _refuse(
                f"Method {method.name!r} has no degrees of freedom here. Try 'An2'.", self.notes
            )
        calibration = Calibration(calibrator, options.n_resamples, options.rng)
        if checking:
            calibration.least_resamples = checking.least_resamples
            calibration.sizes_matter = checking.min_effect > 0
        pvalue, level = calibration.pvalue(), checking.alpha if checking else SIGNIFICANT
        # Few rows tell more in memory, unless χ² holds and finds nothing.
        is_plain = pvalue.calibration == "asymptotic" and pvalue.value > max(level, SIGNIFICANT)
        if self._may_gather and not is_plain:
            return Test(self.source.gathered(), options).read().result(checking, profiled, brief)

        findings = self.findings(pvalue, brief)
        doubts, told = calibrator.doubts(pvalue.calibration), [*self.notes]
        told += notes.about_test(calibrator, pvalue, layout)
        if profiled or pvalue.value <= max(level, SIGNIFICANT):
            sample = method.sample
            scores = pvalue.scores or Scores.of_sample(sample, np.zeros(len(sample.own), bool))
            if pvalue.value <= level:
                doubts = doubts + self._undeclared(findings, scores, level)
            if self.table is None and not calibrator.ordered:
                told += notes.in_row_order(calibrator, layout)
            if not brief:
                level = max(level, SIGNIFICANT)
                findings = with_stories(
                    findings, sample, scores, pvalue.inflation, self.table, level
                )
        distrust = [notes.distrust(doubt, calibrator, layout) for doubt in doubts]
        value, df, _ = method.reported(pvalue.strength)
        findings = replace(findings, n_doubts=len(distrust))
        return self._result(value, df, pvalue, distrust + told, findings), pvalue

    def findings(self, pvalue: PValue | None = None, brief: bool = False) -> Findings:
        """Without a p-value, the pairs alone."""
        method, sample, q = self.method, self.method.sample, self.q
        variables = [self.layout.variables[u] for u in sample.variables]
        pairs, trusted, tests = Pairs.of(sample), np.ones(sample.q, dtype=bool), None
        evidence = pvalue.evidence if pvalue else None
        if evidence and method.searches_shapes:
            assert self.calibrator.features is not None
            pairs = pairs.with_shapes(-evidence.correlation[len(variables) :], sample.n)
            variables += self.calibrator.features.shape_variables
            tests = np.maximum(2 * evidence.column_strength, 0.0), np.where(sample.tested, 2, 0)
        elif pvalue and not brief:
            tests = column_tests(method.omega, method.progress)
            if evidence is None:
                trusted = self.calibrator.trusted_columns(pairs.z_kurtosis)
            elif pvalue.calibration == "asymptotic":
                holds = self.calibrator.trusted_columns(pairs.z_kurtosis)
                evidence = evidence.with_chi2(chi2_tail(*tests), holds)
        return Findings(
            variables=variables,
            indicators=[self.layout.labels[j] for j in sample.indicators[:q]],
            n_missing=sample.n_missing[:q].astype(int),
            pairs=pairs.first(q),
            column_tests=tests and (tests[0][:q], tests[1][:q]),
            trusted=trusted[:q],
            n_doubts=0,
            evidence=evidence and evidence.first(q),
            heavy=np.flatnonzero(sample.heavy_tailed).tolist(),
            causes=[],
            cost=self._cost() if pvalue and not brief else None,
        )

    def _cost(self) -> Cost | None:
        if self.options.transform is None and self.design.adjustment is None:
            return Means.of_moments(self.layout.variables, self._moments).cost()
        if isinstance(self.source, MemorySource):
            return Means.of_table(slice(None), self.source.table).cost()
        return None

    def _undeclared(self, findings: Findings, scores: Scores, level: float) -> list[Doubt]:
        table, sample, move = self.calibrator.table, self.method.sample, self.calibrator.move
        allowed_for = self.calibrator.dependence or (move and not move.independent)
        if table is None or allowed_for or not isinstance(self.source, MemorySource):
            return []
        strongest = []
        for row, v in findings.strongest_pairs():
            u = (*findings.variables[row].factors, row)[0]
            z = (
                float(np.nan_to_num(findings.searched_correlation[row, v]))
                * scores.n_observed[u] ** 0.5
            )
            strongest.append(
                Suspect(sample.variables[u], sample.indicators[v], z, scores.gamma[u, v])
            )
        threshold = level / 2 / max(n_true(scores.sd), 1)
        return undeclared_doubts(table, strongest, self.source, threshold) if strongest else []

    def _idle(self) -> MCARResult:
        """The result when no column's missingness is left to test."""
        sample, idle, told = self.method.whole, "", [*self.notes]
        if self._explained:
            known = words([name(label) for label in self.design.given + self.design.time])
            idle = f"the missingness is explained entirely by {known}"
        elif any(note.kind == "code" for note in self.source.notes):
            idle = "no value is marked as missing, but some may be: see the notes"
        elif any(note.kind == "visits" for note in self.source.notes):
            idle = "no value is missing, but some visits have no row: see the notes"
        elif self._moments.complete[0] < sample.moments.n_rows or self.design.lost_rows:
            idle = "only whole rows or columns are missing, which cannot be tested"
        else:
            told.append(notes.NOTHING_MISSING)
        findings = replace(self.findings(), idle=idle, cost=self._cost())
        return self._result(0.0, 0, PValue(1.0), told, findings)

    def _result(
        self, statistic: float, df: int, pvalue: PValue, told: Sequence[str], findings: Findings
    ) -> MCARResult:
        return MCARResult(
            statistic=statistic,
            df=df,
            pvalue=pvalue.value,
            method=self.method.name,
            calibration=pvalue.calibration,
            n_resamples=pvalue.resampled.n_resamples if pvalue.resampled else 0,
            n_obs=self.method.whole.n,
            reliable=not findings.n_doubts,
            notes=tuple(told),
            _findings=findings,
            pvalue_is_bound=pvalue.is_bound,
            given=self.design.given,
            cluster=self.design.cluster,
            time=next(iter(self.design.time), None),
            _basis=pvalue.basis,
        )


def needs_rows(options: Testing) -> str:
    """The option that needs all rows at once, if any does."""
    if options.calibration in MOVES:
        return f"calibration={options.calibration!r}"
    if options.kind.searches_shapes:
        return f"method={options.method!r}"
    if options.transform not in (None, "square"):
        return "A transform other than 'square'"
    return f"{next(iter(options.roles))}=" if options.roles else ""


def run_test(source: Source, options: Testing) -> MCARResult:
    return start_test(source, options).result()[0]


def start_test(source: Source, options: Testing, searches: bool = True) -> Test:
    """A `Test`, with one warning for all that was reread, whether or not it can be run."""
    test = Test(source, options)
    try:
        return test.read(searches)
    finally:
        if test.source.has_been_read:
            warn(note.text for note in test.source.notes if note.warn)


def _check_size(sample: Sample, layout: Layout, told: Sequence[str]) -> None:
    filled = len(sample.filled_columns) if sample.n else len(layout.labels)
    if filled < 2:
        names = " ".join(str(label) for label in layout.labels)
        sep = next((sep for sep in ";\t|" if sep in names), None)
        hint = f" Its name holds {sep!r}: read the file with sep={sep!r}." if sep else ""
        hint = hint or " If they are from a workbook, check sheet_name=."
        _refuse(f"A test needs two columns with values, and the data have {filled}.{hint}", told)
    if sample.n < limits.LEAST_ROWS:
        _refuse(f"A test needs three rows with values, not {count(sample.n, 'row')}.", told)


def _refuse(reason: str, told: Sequence[str]) -> NoReturn:
    raise NotTestableError(" ".join([reason, *told]).strip())
