"""The sentences of `MCARResult.notes` that come from the sample and from the statistics."""

from __future__ import annotations

import numpy as np

from pdmcar._encoding.table import Layout
from pdmcar._statistics.analysis import Analysis, PValue
from pdmcar._statistics.reliability import Doubt
from pdmcar._statistics.sample import Sample
from pdmcar._wording import count, listing

NOTHING_MISSING = "Nothing is missing, so there is nothing to test."


def left_out(sample: Sample, layout: Layout) -> list[str]:
    notes = []
    if empty_rows := sample.moments.n_rows - sample.n:
        notes.append(f"Left out for having no value at all: {count(empty_rows, 'row')}.")
    filled = set(sample.filled_columns.tolist())
    if sample.n and (empty := [c for j, c in enumerate(layout.labels) if j not in filled]):
        notes.append(f"Left out for having no value at all: {_columns(empty)}.")
    owners = sample.moments.owners
    constant = filled.intersection(owners.tolist()) - set(owners[sample.variables].tolist())
    if constant:
        columns = _columns([layout.labels[j] for j in sorted(constant)])
        notes.append(f"Constant, so the values were left out and only holes count: {columns}.")
    return notes


def about_test(analysis: Analysis, pvalue: PValue, layout: Layout) -> list[str]:
    """What a reader should know of a p-value, other than reasons to distrust it."""
    notes = []
    whole, resampled = analysis.whole, pvalue.resampled
    if analysis.options.method == "An" and not whole.complete.all():
        unused = np.unique(whole.moments.owners[whole.variables[~whole.complete]])
        notes.append(
            f"Method 'An' left out the values of the incomplete "
            f"{_columns([layout.labels[j] for j in unused])}; method 'An2' uses them."
        )
    if resampled and analysis.options.calibration == "auto":
        reason = _cause(analysis.chi2_doubts[-1], analysis, layout)
        notes.append(
            f"The p-value is from {pvalue.calibration}s, not chi-squared, because {reason}."
        )
    if resampled and not analysis.statistic.converged:
        notes.append("The statistic is a lower bound, as its iteration did not converge.")
    if resampled and resampled.blockwise:
        notes.append(
            "There are many pairs, so the resampling weighted each variable by its own block of "
            "Omega. The p-value is for that sum of blocks, not for the reported statistic."
        )
    if analysis.serial and not analysis.timed and pvalue.calibration != "shift":
        notes.append(
            f"In row order, {_cause(analysis.serial[0], analysis, layout)}. That is harmless if "
            f"the table is merely sorted. If the rows are a time series, this p-value is too "
            f"small: index them by time and pass calibration='auto', or pass calibration='shift'."
        )
    return notes


def distrust(doubt: Doubt, analysis: Analysis, layout: Layout) -> str:
    return (
        f"The p-value is unreliable because {_cause(doubt, analysis, layout)}. "
        f"{_remedy(doubt, analysis)}"
    )


def _cause(doubt: Doubt, analysis: Analysis, layout: Layout) -> str:
    variable = None if doubt.variable is None else layout.variables[doubt.variable]
    name = repr(variable and variable.name)
    column = repr(None if doubt.column is None else layout.labels[doubt.column])
    n, df = analysis.sample.n, analysis.statistic.df
    return {
        "few rows": f"{n} rows are too few for the chi-squared limit",
        "few values": f"{name} is observed in too few rows for the chi-squared limit",
        "many df": f"{df:,} degrees of freedom are too many for {n:,} rows",
        "skewed": f"some patterns of holes are too rare for values as far from normal as {name}",
        "collinear": "variables with different holes are nearly collinear, or seldom seen together",
        "serial": f"both the values of {name} and the holes of {column} are serially dependent",
        "an1 biased": (
            f"An1 needs zero means or uncorrelated holes, but {name} has a non-zero mean and "
            f"goes missing in step with {column}"
        ),
        "an1 rounding": f"An1 does not centre, and {name} lies too far from zero for its precision",
        "not converged": "the iteration for the statistic did not converge",
        "em not converged": "EM did not converge",
        "singular": "the EM estimate of the covariance matrix is singular",
        "few shifts": "the series is too short for shifts to give a small p-value",
    }[doubt.cause]


def _remedy(doubt: Doubt, analysis: Analysis) -> str:
    if doubt.cause.startswith("an1"):
        return "Use method='An2'."
    if doubt.cause == "few shifts" or (doubt.cause == "serial" and analysis.is_short):
        return "Shifts need more steps in time: test a longer series, or make each step a column."
    method = "" if analysis.options.method in ("An2", "An") else "method='An2' and "
    if analysis.table is None:
        return f"Load some or all rows with .compute(), and pass {method}calibration='auto'."
    return f"Pass {method}calibration='auto'."


def _columns(labels: list[object]) -> str:
    return f"column{'s' * (len(labels) > 1)} {listing(labels, 10)}"
