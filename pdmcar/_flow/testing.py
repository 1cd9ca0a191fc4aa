"""From a source to the result of a test."""

from __future__ import annotations

from collections.abc import Sequence
from typing import NoReturn

import numpy as np

from pdmcar._encoding.table import Layout
from pdmcar._errors import NotTestableError, warn
from pdmcar._flow import limits, notes
from pdmcar._flow.scan import scan
from pdmcar._flow.source import Source
from pdmcar._options import TEST, Testing
from pdmcar._progress import Progress
from pdmcar._result.findings import Findings
from pdmcar._result.result import MCARResult
from pdmcar._statistics.analysis import Analysis, PValue
from pdmcar._statistics.pairs import Pairs, column_tests
from pdmcar._statistics.sample import Sample
from pdmcar._wording import count


class Test:
    """A test of a source, read and found testable, but with its p-value still to come."""

    def __init__(self, source: Source, options: Testing) -> None:
        source.progress = Progress(options.progress)
        if options.resamples_always:
            source.in_memory(f"calibration={options.calibration!r}")
        found, table = scan(source, options.method, options.transform)
        sample = Sample.of(found.moments)
        self.layout, self.options = found.layout, options
        self.notes = [note.text for note in source.notes] + notes.left_out(sample, self.layout)
        _check_size(sample, self.layout, [*self.notes, source.hint])
        self.analysis = Analysis(
            sample, options, table, found.pattern_sums, found.lags, found.timed, source.progress
        )
        if sample.q:
            limits.check_sample(self.analysis.sample, options.method)
        self.pairs = Pairs.of(self.analysis.sample)

    def require_pairs(self) -> None:
        analysis = self.analysis
        if analysis.has_pairs or not analysis.whole.q:
            return
        if self.options.method == "An" and len(analysis.whole.variables):
            _refuse(
                "Method 'An' needs a complete column with usable values, and there is none. "
                "Method 'An2' uses the incomplete columns too.",
                self.notes,
            )
        _refuse(
            "There are no usable values to compare the holes with: no column that varies is "
            "observed both where another is missing and where it is not.",
            self.notes,
        )

    def result(self, least_resamples: int = 0) -> tuple[MCARResult, PValue]:
        self.require_pairs()
        analysis, layout, method = self.analysis, self.layout, self.options.method
        if not analysis.whole.q:
            told = (*self.notes, notes.NOTHING_MISSING)
            nothing = (method, "asymptotic", 0, analysis.whole.n, True, told, self.findings())
            return MCARResult(0.0, 0, 1.0, *nothing), PValue(1.0)
        statistic = analysis.statistic
        if statistic.df <= 0:
            _refuse(f"Method {method!r} has no degrees of freedom here. Try 'An2'.", self.notes)
        pvalue = analysis.pvalue(least_resamples)
        distrust = tuple(notes.distrust(d, analysis, layout) for d in analysis.doubts(pvalue))
        result = MCARResult(
            statistic.value,
            statistic.df,
            pvalue.value,
            method,
            pvalue.calibration,
            pvalue.resampled.n_resamples if pvalue.resampled else 0,
            analysis.whole.n,
            not distrust,
            (*distrust, *self.notes, *notes.about_test(analysis, pvalue, layout)),
            self.findings(len(distrust), tested=True),
        )
        return result, pvalue

    def explained(self) -> Findings:
        """The findings of a test, without the work of its statistic."""
        self.require_pairs()
        return self.findings(tested=self.analysis.whole.q > 0)

    def findings(self, n_doubts: int = 0, tested: bool = False) -> Findings:
        analysis = self.analysis
        sample = analysis.sample
        return Findings(
            [self.layout.variables[u] for u in sample.variables],
            [self.layout.labels[j] for j in sample.indicators],
            sample.n_missing.astype(int),
            self.pairs,
            column_tests(analysis.omega, analysis.progress) if tested else None,
            analysis.trusted_columns(self.pairs) if tested else np.ones(sample.q, dtype=bool),
            n_doubts,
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
