"""A result in plain words."""

from __future__ import annotations

import textwrap
from typing import NamedTuple

import numpy as np

from pdmcar._encoding.table import Kind
from pdmcar._findings.findings import SIGNIFICANT, Findings
from pdmcar._methods import METHODS
from pdmcar._result.outcome import Outcome
from pdmcar._wording import count, listing

# A mean this small beside the other is the rounding error of a zero.
_ROUNDING = 1e-12
_WIDTH = 88


class Summary(str):
    """Text that shows as itself at a prompt, without quotes or escapes."""

    def __repr__(self) -> str:
        return str(self)

    def __reduce__(self) -> tuple[type[str], tuple[str]]:
        return str, (str(self),)


class Report(NamedTuple):
    """What is said of a result, for the text and the HTML to lay out."""

    verdict: str
    doubts: list[str]
    facts: list[tuple[str, str]]
    sections: list[tuple[str, list[str]]]

    @classmethod
    def of(cls, result: Outcome, *, full: bool) -> Report:
        findings = result._findings
        rows, columns = count(result.n_obs, "row"), count(len(findings.indicators), "column")
        name = METHODS[result.method].title or f"{result.method} test"
        facts = [
            ("Null hypothesis", "values are missing completely at random (MCAR)"),
            ("p-value", f"{format_pvalue(result.pvalue)} ({_basis(result)})"),
            ("Statistic", f"{result.statistic:,.2f}, df {result.df:,} ({name})"),
            ("Data", f"{rows}, {columns} with missing values"),
            (
                "Effect size",
                f"{result.effect_size:.3f} (largest correlation of a variable with missingness)",
            ),
        ]
        sections = [
            ("Findings", _findings(result, most=5 if full else 2)),
            ("Notes", list(result.notes[findings.n_doubts :])),
            ("What follows", _advice(result) if full else []),
        ]
        doubts = list(result.notes[: findings.n_doubts])
        return cls(_verdict(result), doubts, facts, [part for part in sections if part[1]])


def plain(report: Report) -> str:
    lines = [report.verdict]
    lines += [_wrap(doubt, "  ! ") for doubt in report.doubts]
    lines += [f"  {name:<16} {value}" for name, value in report.facts]
    for title, sentences in report.sections:
        lines += [title, *(_wrap(sentence, "  - ") for sentence in sentences)]
    return "\n".join(lines)


def failure(result: Outcome, alpha: float) -> str:
    """Why a check failed, as one paragraph."""
    opening = (
        f"The values are not missing completely at random: {_p_is(result.pvalue)} is "
        f"below alpha = {alpha:g} ({result.method}, {_basis(result)}, "
        f"{count(result.n_obs, 'row')}, effect size {result.effect_size:.3f})."
    )
    return " ".join([opening, *_findings(result, most=3, failed=True), *result.notes])


def format_pvalue(pvalue: float) -> str:
    return f"{pvalue:.3g}" if pvalue >= 1e-300 else "< 1e-300"


def _p_is(pvalue: float) -> str:
    return f"p = {format_pvalue(pvalue)}".replace("= <", "<")


def _verdict(result: Outcome) -> str:
    if not result.df:
        return "MCAR test: nothing is missing"
    verdict = "evidence against MCAR" if result.pvalue < SIGNIFICANT else "no evidence against MCAR"
    return f"MCAR test: {verdict} at the 5% level" + ("" if result.reliable else " (UNRELIABLE)")


def _basis(result: Outcome) -> str:
    return count(result.n_resamples, result.calibration) if result.n_resamples else "chi-squared"


def _findings(result: Outcome, most: int, failed: bool = False) -> list[str]:
    """The strongest pairs, one for each two columns. A test that did not reject has none."""
    findings = result._findings
    if not (failed or result.pvalue < SIGNIFICANT):
        return _untrusted(findings) if most > 2 else []
    adjusted, ranking = findings.adjusted_pvalues(), np.transpose(findings.ranking())
    significant = ranking[adjusted[ranking[:, 0], ranking[:, 1]] < SIGNIFICANT]
    chosen: dict[tuple[object, ...], tuple[int, int]] = {}
    for u, v in (significant if len(significant) else ranking[:2]).tolist():
        variable = findings.variables[u]
        key = variable.column, variable.subject, variable.kind, v
        first = chosen.setdefault(key, (u, v))
        # Of two levels that tell the same, the one with more holes reads better.
        if np.isclose(findings.pairs.z[u, v], -abs(findings.pairs.z[first])):
            chosen[key] = u, v

    shown = list(chosen.values())[: most if len(significant) else 1]
    sentences = [_finding(findings, u, v, adjusted[u, v]) for u, v in shown]
    if not len(significant):
        sentences[0] = f"No single pair is significant. The strongest: {sentences[0]}"
    elif len(chosen) > most:
        sentences.append(
            f"{len(chosen) - most:,} more are significant: see .pairs and .per_column."
        )
    return sentences + _untrusted(findings)


def _untrusted(findings: Findings) -> list[str]:
    labels = [findings.indicators[v] for v in np.flatnonzero(~findings.trusted).tolist()]
    scope = (
        "on these data"
        if not findings.trusted.any()
        else f"for the missingness of {listing(labels)}"
    )
    sentence = (
        f"The p-values of single pairs and columns come from chi-squared, "
        f"which cannot be trusted {scope}. Use them to rank, not to decide."
    )
    return [sentence] if labels else []


def _finding(findings: Findings, u: int, v: int, adjusted: float) -> str:
    variable, pairs = findings.variables[u], findings.pairs
    lacking, having = pairs.mean_when_missing[u, v], pairs.mean_when_observed[u, v]
    higher = lacking > having
    first, second = _two_values(lacking, having, variable.kind)
    often, comparison = "more", f"mean {first} against {second}"
    if variable.kind in ("level", "quartile"):
        often = "more" if higher else "less"
        state = variable.level if variable.kind == "level" else f"in quartile {variable.level[1]}"
        comparison = f"{first} of the rows that lack it, against {second} of the others"
    elif variable.kind == "square":
        state = "far from its mean" if higher else "near its mean"
        comparison = f"typical distance {first} against {second}"
    elif variable.kind == "date":
        state = "late" if higher else "early"
    else:
        state = "high" if higher else "low"
    if variable.kind == "rank":
        comparison = f"mean percentile {first} against {second}"
    return (
        f"{findings.indicators[v]} is missing {often} often where {variable.subject} is {state}: "
        f"{comparison} (|r| = {abs(pairs.correlation[u, v]):.2g}, "
        f"adjusted {_p_is(adjusted)})."
    )


def _two_values(a: float, b: float, kind: Kind) -> tuple[str, str]:
    """Two means in the data's units, with digits enough to tell them apart."""
    if kind == "date":
        unit = "D" if abs(a - b) > 172_800 else "s"
        first, second = np.round([a, b]).astype("datetime64[s]").astype(f"datetime64[{unit}]")
        return str(first).replace("T", " "), str(second).replace("T", " ")
    suffix = ""
    if kind == "square":
        a, b = np.sqrt(np.maximum([a, b], 0))
    elif kind in ("level", "quartile"):
        a, b, suffix = max(0.0, 100 * a), max(0.0, 100 * b), "%"
    elif kind == "duration":
        units = ((86_400, " days"), (3600, " hours"), (60, " minutes"))
        size, suffix = next((u for u in units if max(abs(a), abs(b)) >= 2 * u[0]), (1, " seconds"))
        a, b = a / size, b / size
    largest = max(abs(a), abs(b))
    a, b = (0.0 if abs(mean) <= _ROUNDING * largest else mean for mean in (a, b))
    if not 1e-5 < largest < 1e15 or a == b:
        return f"{a:.4g}{suffix}", f"{b:.4g}{suffix}"
    places = int(np.clip(max(2 - np.log10(largest) // 1, 1 - np.log10(abs(a - b)) // 1), 0, 12))
    return f"{a:z,.{places}f}{suffix}", f"{b:z,.{places}f}{suffix}"


def _advice(result: Outcome) -> list[str]:
    if not result.df:
        return []
    advice = [] if result.reliable else ["Get a reliable p-value before you act on this one."]
    if result.pvalue >= SIGNIFICANT:
        return [
            *advice,
            "This test found no reason against dropping incomplete rows, but it cannot prove MCAR.",
            "Missingness that depends only on the missing value itself is invisible to any such "
            "test, and a small table can hide a real dependence. Judge that from how the data "
            "arose.",
        ]
    advice += [
        "Dropping or mean-filling incomplete rows can bias estimates. Consider multiple "
        "imputation, weighting or maximum likelihood, with the variables named above in the model.",
        "No test can say whether the missingness also depends on the missing values themselves, so "
        "check how far your conclusions would move if they did.",
    ]
    if result.effect_size < 0.05:
        advice.append("Even the strongest dependence is weak, so any bias from it may be small.")
    return advice


def _wrap(sentence: str, bullet: str) -> str:
    indent = " " * len(bullet)
    return textwrap.fill(
        sentence, _WIDTH, initial_indent=bullet, subsequent_indent=indent,
        break_long_words=False, break_on_hyphens=False,
    )  # fmt: skip
