"""A result as Markdown for a paper or a review."""

from __future__ import annotations

import math
from collections.abc import Iterator

import numpy as np

from pdmcar._findings.impact import Means
from pdmcar._findings.values import two_values
from pdmcar._result import sentences
from pdmcar._result.outcome import Outcome
from pdmcar._result.report_markdown import Markdown, bullets, paragraph, table
from pdmcar._result.report_methods import REFERENCES, methods
from pdmcar._result.text import Report
from pdmcar._wording import count, name, words

_EVERY = 1_000_000
_SMD = (
    "Means and shares are of the observed values. The standardised mean difference (SMD) is the "
    "complete rows' less the incomplete rows', over their pooled standard deviation."
)


def report(result: Outcome) -> Markdown:
    reference = REFERENCES.get(result.method) if result.df else None
    caveats = Report.of(result, full=True).doubts
    findings = sentences.findings(result, most=_EVERY) if result.df else []
    sections = {
        "Methods": [paragraph(methods(result))],
        "Caveats": [bullets(caveats)],
        "Missing values": list(_missing(result)),
        "Findings": [bullets(findings)],
        "Complete and incomplete rows": list(_contrast(result)),
        "Notes": [bullets(note for note in result.notes if note not in caveats)],
        "Reference": [reference.entry if reference else ""],
    }
    blocks = ["## Missing data"]
    for title, parts in sections.items():
        blocks += [f"### {title}", *parts] if any(parts) else []
    return Markdown("\n\n".join(blocks) + "\n")


def _missing(result: Outcome) -> Iterator[str]:
    found = result._findings
    n_rows, missing = result.n_obs, list(zip(found.indicators, found.n_missing, strict=True))
    if found.cost and found.cost.missing:
        n_rows, missing = found.cost.n_rows, list(found.cost.missing)
    if missing:
        incomplete = count(len(missing), "incomplete column")
        yield f"The data have {count(n_rows, 'row')}, and {incomplete}."
        missing.sort(key=lambda pair: -pair[1])
        rows = ([str(label), f"{n:,}", _percent(n / n_rows)] for label, n in missing)
        yield table(["Column", "Missing", "Share"], rows)


def _contrast(result: Outcome) -> Iterator[str]:
    cost = result._findings.cost
    if cost is not None and cost.n_complete == cost.n_rows:
        return
    if cost is not None and not cost.n_complete:
        yield f"None of the {cost.n_rows:,} rows is complete."
        return
    if cost is not None:
        share = _percent(cost.n_complete / cost.n_rows)
        text = f"Of {count(cost.n_rows, 'row')}, {cost.n_complete:,} ({share}) are complete."
        moves = [f"{name(x)} by {s:+.2f}" for x, s in zip(cost.moved, cost.shifts, strict=True)]
        if moves:
            text += f" Dropping the others moves the mean of {words(moves)} standard deviations."
        if not math.isnan(cost.bound):
            bound = math.ceil(100 * cost.bound) / 100
            text += f" An upper 95% confidence bound on the largest such shift is {bound:.2f}."
        yield paragraph(text)
    if cost is not None and cost.means is not None:
        sizes = f"{cost.n_complete:,}", f"{cost.n_rows - cost.n_complete:,}"
        header = ["Variable", f"Complete (n = {sizes[0]})", f"Incomplete (n = {sizes[1]})", "SMD"]
        yield table(header, _rows(cost.means, result))
        yield _SMD
    elif len(result._findings.indicators):
        yield "This result is from an earlier release of pdmcar. Run the test again for the table."


def _rows(means: Means, result: Outcome) -> Iterator[list[str]]:
    """The sum of squares within the two groups is the whole one, less that between them."""
    for u, variable in enumerate(means.variables):
        if variable.column in result._findings.ids or variable.kind == "square":
            continue
        n, n_kept, kept = means.n[u], means.n_kept[u], means.mean_kept[u]
        if n == n_kept:
            yield [str(variable.name), two_values(kept, kept, variable.kind)[0], "–", "–"]
            continue
        gap = (kept - means.mean[u]) * n / (n - n_kept)
        smd = "–"
        if means.sd[u] > 0 and n > 2:
            standard = gap / means.sd[u]
            within = n - standard**2 * n_kept * (n - n_kept) / n
            # Less than this share of the sum of squares is the rounding of none.
            if within > 1e-9 * n:
                smd = f"{standard / np.sqrt(within / (n - 2)):z.2f}"
        yield [str(variable.name), *two_values(kept, kept - gap, variable.kind), smd]


def _percent(share: float) -> str:
    """Never rounded to none or to all."""
    if 0 < share < 0.0005 or 0.9995 < share < 1:
        return "< 0.1%" if share < 0.5 else "> 99.9%"
    return f"{share:.1%}"
