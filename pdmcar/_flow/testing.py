"""From a source to the result of a test."""

from __future__ import annotations

from collections.abc import Sequence
from typing import NoReturn

import numpy as np

from pdmcar._calibration.choice import MOVES, Calibrator, PValue
from pdmcar._encoding.source import Source
from pdmcar._encoding.table import Layout
from pdmcar._errors import NotTestableError, warn
from pdmcar._findings.findings import Findings
from pdmcar._findings.pairs import Pairs, column_tests
from pdmcar._flow import notes
from pdmcar._flow.scan import scan
from pdmcar._methods import limits
from pdmcar._moments.sample import Sample
from pdmcar._options import TEST, Testing
from pdmcar._progress import Progress
from pdmcar._result.result import MCARResult
from pdmcar._wording import count


class Test:
    """A test of a source, read and found testable, but with its p-value still to come."""

    def __init__(self, source: Source, options: Testing) -> None:
        source.progress = Progress(options.progress)
        if options.calibration in MOVES:
            source.in_memory(f"calibration={options.calibration!r}")
        found, table = scan(source, options.kind, options.transform)
        sample = Sample.of(found.moments)
        self.layout, self.options = found.layout, options
        self.notes = [note.text for note in source.notes] + notes.left_out(sample, self.layout)
        _check_size(sample, self.layout, [*self.notes, source.hint])
        self.method = method = options.kind(sample, found.pattern_sums, source.progress)
        self.calibrator = Calibrator(method, options.calibration, table, found.lags, found.timed)
        if sample.q:
            method.limit.check_sample(method.sample, method.name)
        self.pairs = Pairs.of(method.sample)

    def require_pairs(self) -> None:
        if self.method.whole.q and not self.method.has_pairs:
            _refuse(self.method.why_no_pairs(), self.notes)

    def result(self, least_resamples: int = 0) -> tuple[MCARResult, PValue]:
        self.require_pairs()
        method, calibrator, layout = self.method, self.calibrator, self.layout
        if not method.whole.q:
            told = (*self.notes, notes.NOTHING_MISSING)
            nothing = (method.name, "asymptotic", 0, method.whole.n, True, told, self.findings())
            return MCARResult(0.0, 0, 1.0, *nothing), PValue(1.0)
        if method.statistic.df <= 0:
            reason = f"Method {method.name!r} has no degrees of freedom here. Try 'An2'."
            _refuse(reason, self.notes)
        pvalue = calibrator.pvalue(self.options.n_resamples, self.options.rng, least_resamples)
        distrust = tuple(notes.distrust(d, calibrator, layout) for d in calibrator.doubts())
        result = MCARResult(
            statistic=method.statistic.value,
            df=method.statistic.df,
            pvalue=pvalue.value,
            method=method.name,
            calibration=pvalue.calibration,
            n_resamples=pvalue.resampled.n_resamples if pvalue.resampled else 0,
            n_obs=method.whole.n,
            reliable=not distrust,
            notes=(*distrust, *self.notes, *notes.about_test(calibrator, pvalue, layout)),
            _findings=self.findings(len(distrust), tested=True),
        )
        return result, pvalue

    def explained(self) -> Findings:
        """The findings of a test, without the work of its statistic."""
        self.require_pairs()
        return self.findings(tested=self.method.whole.q > 0)

    def findings(self, n_doubts: int = 0, tested: bool = False) -> Findings:
        method, sample = self.method, self.method.sample
        trusted = np.ones(sample.q, dtype=bool)
        if tested:
            trusted = self.calibrator.trusted_columns(self.pairs.z_kurtosis)
        return Findings(
            variables=[self.layout.variables[u] for u in sample.variables],
            indicators=[self.layout.labels[j] for j in sample.indicators],
            n_missing=sample.n_missing.astype(int),
            pairs=self.pairs,
            column_tests=column_tests(method.omega, method.progress) if tested else None,
            trusted=trusted,
            n_doubts=n_doubts,
        )


def run_test(source: Source, options: Testing) -> MCARResult:
    return start_test(source, options).result()[0]


def start_test(source: Source, options: Testing = TEST) -> Test:
    """A `Test`, with one warning for all that was reread, whether or not it can be run."""
    try:
        return Test(source, options)
    finally:
        if source.has_been_read:
            warn(note.text for note in source.notes if note.warn)


def _check_size(sample: Sample, layout: Layout, told: Sequence[str]) -> None:
    columns = len(sample.filled_columns) if sample.n else len(layout.labels)
    if columns < 2:
        names = " ".join(str(label) for label in layout.labels)
        sep = next((sep for sep in ";\t|" if sep in names), None)
        hint = f" Its name holds {sep!r}: read the file with sep={sep!r}." if sep else ""
        _refuse(f"A test needs two columns with values, and the data have {columns}.{hint}", told)
    if sample.n < limits.LEAST_ROWS:
        _refuse(f"A test needs three rows with values, not {count(sample.n, 'row')}.", told)


def _refuse(reason: str, told: Sequence[str]) -> NoReturn:
    raise NotTestableError(" ".join([reason, *told]).strip())
