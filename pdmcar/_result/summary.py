"""The three lengths of a result: a glance, the full summary, and the message of a failed check."""

from __future__ import annotations

import math
import textwrap
from typing import NamedTuple

import numpy as np

from pdmcar._calibrate.outcome import SIGNIFICANT
from pdmcar._errors import with_code
from pdmcar._methods import METHODS
from pdmcar._result import sentences
from pdmcar._result.document import Block, Bullets, Facts, Grid, Paragraph, Title, section
from pdmcar._result.formats import (
    first_sentence,
    format_pvalue,
    in_brief,
    in_lines,
    keywords,
    p_is,
    percent,
)
from pdmcar._result.outcome import Outcome
from pdmcar._wording import count, listing, names, shorten

DETECTION_LIMIT = "detection-limit"  # the code of a note
# The usual line for a negligible standardised difference, in standard deviations.
_NEGLIGIBLE = 0.1


class Advice(NamedTuple):
    """What follows from a result: the printed closing line, and the summary's paragraph."""

    closing: str
    paragraph: str


_IMPUTE = (
    "Consider multiple imputation, weighting or maximum likelihood, with the columns of "
    ".auxiliaries in the model, and with a column for any other cause that was found. These "
    "assume that the observed values explain the missingness."
)
_ADVICE = {
    "idle": Advice("", ""),
    "evidence": Advice(
        "Dropping or filling rows can bias estimates. See .summary() for what to do.",
        f"Dropping or mean-filling incomplete rows can bias estimates. {_IMPUTE}",
    ),
    "censored": Advice(
        "The low values may be the missing ones, as under a detection limit. See .summary().",
        "Under a detection limit, dropping, mean-filling and ordinary imputation can bias "
        "estimates: see the note. If no limit can apply, impute with the columns of .auxiliaries.",
    ),
    "unreliable": Advice(
        "Get a reliable p-value before you act on this one. See .summary() for how.",
        "Get a reliable p-value before you act on this one: see the warning above. Until then, "
        "assume that dropping or mean-filling incomplete rows can bias estimates.",
    ),
    "inconclusive": Advice(
        "Until more data settle it, treat the dependence as real. See .summary().",
        "More separate gaps or more clusters that lack values would settle it, as would a log of "
        "why the values are missing. More rows within the same ones would not. Until then, assume "
        f"that dropping or mean-filling incomplete rows can bias estimates. {_IMPUTE}",
    ),
    "warned": Advice(
        "Mind the warning before you drop or fill rows. See .summary().",
        "Do not take this as leave to drop the incomplete rows: see the warning above.",
    ),
    "adjusted": Advice(
        "No other observed value was seen to matter, which is no proof of MAR. See .summary().",
        "Beyond what the null hypothesis allows, no observed value was seen to matter. That is no "
        "proof of MAR: means of the complete rows can still be biased, and so can a regression "
        "whose outcome is missing because of its own value.",
    ),
    "few left": Advice(
        "Dropping the incomplete rows would lose most of the data. See .summary().",
        "Dropping the incomplete rows would lose most of the data. Drop rows only for the columns "
        "that an analysis uses, or impute.",
    ),
    "bounded": Advice(
        "This test found no reason against dropping rows. It cannot prove MCAR: see .summary().",
        "This test found no reason against dropping incomplete rows: the shift bound is within "
        "0.1 SD.",
    ),
    "unbounded": Advice(
        "These rows cannot tell whether dropping the incomplete is harmless. See .summary().",
        "These rows cannot tell whether dropping the incomplete ones is harmless: a shift of more "
        "than 0.1 SD is not ruled out.",
    ),
}
_OWN_VALUE = (
    "This test cannot prove MCAR. Missingness that depends on the missing value itself is "
    "invisible to it, so judge that from how the data arose."
)
_ABSENT_ROWS = (
    "Rows that are absent from the table are not seen. If visits or times can lack a row, "
    "df.mcar.add_absent_rows() adds those rows, so that they can be tested."
)
_SHAPES = "method='omnibus' also sees gaps at both extremes, in a band, or by two columns together."


def glance(result: Outcome) -> list[Block]:
    """What printing shows: 18 lines at the very most."""
    data = shorten(sentences.rows(result, most=2), 80)
    if kept := _kept(result, most=1):
        data += f"; dropna() {kept}"
    found = sentences.findings(result, most=2, brief=True) if _is_rejected(result) else []
    facts = [("p-value", _pvalue(result)), ("Data", data)]
    if result.cluster and result.time is not None:
        # The verdict does not say that the missingness may depend on the visit.
        facts.append(("Null", shorten(result.null_hypothesis, 76)))
    return [
        Title(f"MCAR test: {sentences.verdict(result)}"),
        Facts(facts),
        Bullets([in_lines(sentence, 2) for sentence in found]),
        Bullets(in_brief(result._pressing(result._heard), max_lines=7), warnings=True),
        Paragraph(_ADVICE[_situation(result)].closing),
    ]


def summary(result: Outcome) -> list[Block]:
    """Everything, for someone who has to act on it."""
    found, heard = result._findings, result._heard
    pressing = result._pressing(heard)
    n_incomplete = count(len(found.indicators), "column")
    is_bounded = result.df and not math.isnan(result.shift_bound)
    facts = [
        ("Null hypothesis", result.null_hypothesis if result.df or found.tested else ""),
        ("p-value", _pvalue(result)),
        ("Statistic", _statistic(result) if result.df else ""),
        ("Data", f"{sentences.rows(result)}, {n_incomplete} with missing values"),
        ("Effect size", _effect(result) if result.df else ""),
        ("dropna()", _kept(result, most=2)),
        ("Shift bound", f"dropna() {sentences.bound(result)} (95% bound)" if is_bounded else ""),
    ]
    return [
        Title(f"MCAR test: {sentences.verdict(result)}"),
        Bullets([with_code(note) for note in pressing], warnings=True),
        Facts(facts),
        *section("Findings", Bullets(_findings(result))),
        *section("Notes", Bullets([with_code(n) for n in heard if n not in pressing])),
        *section("Ignored notes", Bullets([with_code(n) for n in result.notes if n not in heard])),
        *section("What follows", Bullets(_what_follows(result))),
        *section("Limits of the test", Bullets(_limits(result))),
    ]


def columns_table(result: Outcome, most: int = 10) -> list[Block]:
    """For a notebook. A column's statistic is left out, as its p-value seldom comes from that."""
    table = result.per_column[["n_missing", "pvalue_adjusted"]]
    rows = [[str(x), f"{n:,}", format_pvalue(p)] for x, n, p in table.head(most).itertuples()]
    heading = "Each column's missingness"
    if len(table) > most:
        heading += f" (the first {most} of {len(table)})"
    return section(heading, Grid(["Column", "Missing", "Adjusted p"], rows))


def failure(result: Outcome, alpha: float, max_length: int = 600) -> str:
    """Why a check failed, as one line for a log."""
    claim = "The values are not missing completely at random"
    if result.given:
        claim = f"The missingness depends on more than {shorten(names(result.given, 5), 100)}"
    effect = f"effect size {result._findings.effect_found(alpha):.3f}"
    opening = (
        f"{claim}: {p_is(result.pvalue, is_bound=result.pvalue_is_bound)} is below alpha = "
        f"{alpha:g} ({result.method}, {result.basis}, {count(result.n_obs, 'row')}, "
        f"{'adjusted ' if result._adjusted_for else ''}{effect})."
    )
    strongest = [in_lines(text, 2) for text in sentences.findings(result, most=1, brief=True)]
    doubts = [first_sentence(note) for note in result._heard if note.severity == "doubt"]
    return textwrap.shorten(
        " ".join([opening, *strongest, *doubts]), max_length, placeholder=" ..."
    )


def _is_rejected(result: Outcome) -> bool:
    return result.pvalue < SIGNIFICANT


def _pvalue(result: Outcome) -> str:
    """With its source. The statistic stands only beside its own p-value."""
    if result._findings.tested:
        source = f"{result._findings.tested}: {result.basis}"
    elif result.df:
        figures = f"{sentences.statistic(result)} on {result.df:,} df"
        source = f"{result.method} = {figures}, {result.basis}"
    else:
        source = "no test was run"
    return f"{format_pvalue(result.pvalue, is_bound=result.pvalue_is_bound)} ({source})"


def _kept(result: Outcome, most: int) -> str:
    """What `dropna()` does, or "" if it drops nothing."""
    cost = result._findings.cost
    if cost is None or cost.n_complete == cost.n_rows:
        return ""
    if not cost.n_complete:
        return f"keeps none of the {cost.n_rows:,} rows"
    kept = f"keeps {cost.n_complete:,}"
    if cost.n_rows != result.n_obs or most > 1:
        kept += f" of {cost.n_rows:,} rows"
    kept += f" ({percent(cost.n_complete / cost.n_rows)})"
    return f"{kept}, and {moves}" if (moves := sentences.moves(result, most)) else kept


def _statistic(result: Outcome) -> str:
    """The method's own statistic, with its χ² p-value."""
    title = METHODS[result.method].title or f"{result.method} test"
    figures = f"{sentences.statistic(result)} on {result.df:,} df ({title})"
    if math.isnan(result.pvalue_chi2):
        return f"{figures}; chi-squared does not apply to it"
    trust = {True: ", reliable", False: ", not reliable here", None: ""}
    return (
        f"{figures}; chi-squared {p_is(result.pvalue_chi2)}{trust[result._findings.chi2_trusted]}"
    )


def _effect(result: Outcome) -> str:
    size, which = result.effect_size, "largest correlation with missingness"
    if _is_rejected(result) and (result._findings.adjusted < SIGNIFICANT).any():
        size, which = result.effect_found, "largest significant correlation with missingness"
    doubt = "" if _is_rejected(result) else "; not significant"
    return f"{size:.3f} ({which}{sentences.adjustment(result)}{doubt})"


def _findings(result: Outcome, most: int = 5) -> list[str]:
    found, told = result._findings, []
    if _is_rejected(result):
        told = sentences.findings(result, most + 1, brief=False)
        if len(told) > most:
            told[most] = "For the other columns, see .predictors and .pairs."
    if result.df and not found.trusted.all():
        labels = [found.indicators[v] for v in np.flatnonzero(~found.trusted).tolist()]
        scope = f"for the missingness of {listing(labels)}" if found.trusted.any() else "here"
        # Shifts are what 'auto' itself advises for rows in runs, and it must not be advised back.
        remedy = "" if result.calibration == "shift" else " calibration='auto' calibrates them."
        told.append(
            f"The p-values of single pairs and columns come from chi-squared, which cannot be "
            f"trusted {scope}.{remedy}"
        )
    return told


def _situation(result: Outcome) -> str:
    """The first row of the table of advice that applies."""
    cost, heard = result._findings.cost, result._heard
    applies = {
        "idle": not result.df and not _is_rejected(result),
        "inconclusive": sentences.is_inconclusive(result),
        "unreliable": not result.reliable,
        "censored": any(note.code == DETECTION_LIMIT for note in heard),
        "evidence": _is_rejected(result),
        "warned": bool(result._pressing(heard)),
        "adjusted": bool(result._adjusted_for),
        "few left": cost is not None and 2 * cost.n_complete < cost.n_rows,
        "bounded": result.shift_bound <= _NEGLIGIBLE,
        "unbounded": True,
    }
    return next(situation for situation, holds in applies.items() if holds)


def _what_follows(result: Outcome) -> list[str]:
    if not (paragraph := _ADVICE[_situation(result)].paragraph):
        return []
    # Without the clusters and their visits, the weights and standard errors would be wrong.
    design = {}
    if result.cluster:
        design["cluster"] = result.cluster[0] if len(result.cluster) == 1 else list(result.cluster)
        if result.time is not None:
            design["time"] = list(result.time) if isinstance(result.time, tuple) else result.time
    arguments = ", ".join(filter(None, ["outcome, predictors", keywords(design)]))
    return [
        paragraph,
        f"df.mcar.bias({arguments}) shows how far dropping moves one analysis, "
        f"df.mcar.weights({keywords(design)}) reweights the complete rows, and .report() writes "
        f"this up.",
    ]


def _limits(result: Outcome) -> list[str]:
    if _is_rejected(result):
        return ["No test can say whether the missingness also depends on the missing values."]
    if not result.df:
        return [_ABSENT_ROWS]
    limits = [_OWN_VALUE, _ABSENT_ROWS]
    if result.cluster and result.time is not None:
        limits.append(
            "Missingness that follows the time, or a visit's number, is no evidence here."
        )
    return limits if result.method == "omnibus" else [*limits, _SHAPES]
