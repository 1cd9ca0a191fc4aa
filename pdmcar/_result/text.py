"""A result in plain words."""

from __future__ import annotations

import math
import re
import textwrap
from typing import NamedTuple

from pdmcar._calibration.routes.route import SEARCH
from pdmcar._findings.findings import SIGNIFICANT
from pdmcar._methods import METHODS
from pdmcar._result import sentences
from pdmcar._result.advice import advice
from pdmcar._result.outcome import Outcome
from pdmcar._wording import count, name, words

_WIDTH = 88
_NOTE_LINES = 6
_OPTION = re.compile(r"\w=")
# A label in quotes must stay on one line, or it could not be pasted.
_QUOTED = re.compile(r"""(?<!\w)(['"]).*?\1(?!\w)""")
_UNBROKEN_SPACE = "\0"
_IDLE = "Nothing was left to test"  # a caution that the headline already gives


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
        first = [*result.notes[: findings.n_doubts], findings.inconclusive]
        first += [*findings.unseen_rows, *findings.cautions]
        first = [text for text in dict.fromkeys(first) if text and not text.startswith(_IDLE)]
        notes = [note for note in result.notes if note not in {*first, *findings.remarks}]
        pvalue = sentences.format_pvalue(result.pvalue, result.pvalue_is_bound)
        was_run = bool(result.df or findings.tested)
        facts = [
            ("Null hypothesis", result.null_hypothesis * was_run),
            ("p-value", f"{pvalue} ({source(result) if was_run else 'no test was run'})"),
            ("Statistic", _statistic(result) if result.df else ""),
            ("Data", _data(result)),
            ("Effect size", _effect(result) if result.df else ""),
            ("dropna()", sentences.cost(result)),
        ]
        sections = [
            ("Findings", sentences.findings(result, most=5 if full else 2)),
            ("Notes", notes if full else _pressing(notes, findings.detection_limit)),
            ("What follows", advice(result, full=full)),
            ("How the p-value was computed", list(findings.remarks) if full else []),
        ]
        return cls(
            verdict=_verdict(result),
            doubts=first,
            facts=[fact for fact in facts if fact[1]],
            sections=[section for section in sections if section[1]],
        )


def _pressing(notes: list[str], foremost: str) -> list[str]:
    """The notes that offer an option to pass, and as many others as fit in a few lines."""
    room, shown = _NOTE_LINES * _WIDTH, set()
    for note in sorted(notes, key=lambda note: note != foremost and not _OPTION.search(note)):
        room -= len(note)
        if room >= 0 or note == foremost or "missing_values=" in note:
            shown.add(note)
    more = len(set(notes)) - len(shown)
    rest = [f"See .summary() for {count(more, 'more note' if shown else 'note')}."] * bool(more)
    return [note for note in notes if note in shown] + rest


def plain(report: Report) -> str:
    lines = [report.verdict]
    lines += [_wrap(doubt, "  ! ") for doubt in report.doubts]
    lines += [_wrap(value, f"  {heading:<16} ") for heading, value in report.facts]
    for title, items in report.sections:
        lines += [title, *(_wrap(sentence, "  - ") for sentence in items)]
    return "\n".join(lines)


def failure(result: Outcome, alpha: float) -> str:
    """Why a check failed, as one paragraph."""
    claim = "The values are not missing completely at random"
    if result.given:
        claim = f"The missingness depends on more than {_known(result)}"
    opening = (
        f"{claim}: {sentences.p_is(result.pvalue, result.pvalue_is_bound)} is "
        f"below alpha = {alpha:g} ({result.method}, {source(result)}, "
        f"{count(result.n_obs, 'row')}, effect size {result._findings.effect_found(alpha):.3f})."
    )
    return " ".join([opening, *sentences.findings(result, most=3, failed=True), *result.notes])


def source(result: Outcome) -> str:
    """Where the verdict's p-value comes from."""
    found = result._findings
    # Results of format 0.2 do not say what was tested, but only the search left evidence.
    searched = found.evidence is not None and result.calibration != "asymptotic"
    tested = found.tested or SEARCH * searched
    return f"{tested}: {result.basis}" if tested else result.basis


def _statistic(result: Outcome) -> str:
    """The method's own statistic, with its own p-value if that is not the verdict's."""
    title = METHODS[result.method].title or f"{result.method} test"
    told = f"{result.statistic:,.2f}, df {result.df:,} ({title})"
    if math.isnan(result.pvalue_chi2):
        return f"{told}; chi-squared does not apply to it"
    trusted = result._findings.chi2_trusted
    if result.calibration == "asymptotic":
        trusted = result.reliable
    verdict = {True: ", reliable", False: ", not reliable here", None: ""}[trusted]
    return f"{told}; chi-squared {sentences.p_is(result.pvalue_chi2)}{verdict}"


def _verdict(result: Outcome) -> str:
    found = result._findings
    if not result.df:
        empty = "no cell is empty, but see below" if found.cautions else "nothing is missing"
        return f"MCAR test: {found.idle or empty}"
    if found.inconclusive and result.pvalue >= SIGNIFICANT:
        return "MCAR test: these data cannot tell whether MCAR holds"
    verdict = "evidence against MCAR" if result.pvalue < SIGNIFICANT else "no evidence against MCAR"
    if result.given:
        verdict += f" given {_known(result)}"
    return f"MCAR test: {verdict} at the 5% level" + ("" if result.reliable else " (UNRELIABLE)")


def _known(result: Outcome) -> str:
    return words([name(label) for label in result.given])


def _data(result: Outcome) -> str:
    rows = count(result.n_obs, "row")
    if result.cluster:
        rows += f" in clusters by {words([name(label) for label in result.cluster])}"
    if result.time is not None:
        rows += f" ordered by {name(result.time)}"
    return f"{rows}, {count(len(result._findings.indicators), 'column')} with missing values"


def _effect(result: Outcome) -> str:
    if result.pvalue >= SIGNIFICANT:
        return f"{result.effect_size:.3f} (largest correlation with missingness; not significant)"
    stands_out = (result._findings.adjusted_pvalues() < SIGNIFICANT).any()
    if stands_out and abs(result.effect_found - result.effect_size) >= 5e-4:
        return f"{result.effect_found:.3f} (largest correlation with missingness that stands out)"
    return f"{result.effect_size:.3f} (largest correlation of a variable with missingness)"


def _wrap(sentence: str, bullet: str) -> str:
    lines = textwrap.fill(
        _QUOTED.sub(lambda quoted: quoted[0].replace(" ", _UNBROKEN_SPACE), sentence),
        _WIDTH,
        initial_indent=bullet,
        subsequent_indent=" " * len(bullet),
        break_long_words=False,
        break_on_hyphens=False,
    )
    return lines.replace(_UNBROKEN_SPACE, " ")
