"""A result's verdict, figures and findings as sentences, which all of its views share."""

from __future__ import annotations

import numpy as np

from pdmcar._calibrate.outcome import SIGNIFICANT
from pdmcar._result.formats import p_is, percent, rounded_up, two_values
from pdmcar._result.outcome import Outcome
from pdmcar._result.rules import Rates
from pdmcar._result.tables import Finding, Findings, Outside
from pdmcar._wording import count, name, names, shorten, words

INCONCLUSIVE = "inconclusive"  # the code of a note
_HANDFUL = 5  # of missing values, whose rows are better looked at than described


def verdict(result: Outcome) -> str:
    """What follows "MCAR test: "."""
    if not result.df:
        is_warned = result._pressing(result.notes)
        return result._findings.idle or ("no cell is empty" if is_warned else "nothing is missing")
    if is_inconclusive(result):
        return "these data cannot tell whether MCAR holds"
    found = "evidence against MCAR" if result.pvalue < SIGNIFICANT else "no evidence against MCAR"
    if result.given:
        found += f" given {names(result.given, 5)}"
    return f"{found} at the 5% level" + ("" if result.reliable else " (UNRELIABLE)")


def is_inconclusive(result: Outcome) -> bool:
    """Whether the rows show a strong dependence that cannot be told from chance."""
    return result.pvalue >= SIGNIFICANT and any(n.code == INCONCLUSIVE for n in result.notes)


def statistic(result: Outcome) -> str:
    return f"{result.statistic:,.1f}" if result.statistic >= 100 else f"{result.statistic:.2f}"


def rows(result: Outcome, most: int = 4) -> str:
    """The rows that were tested, and how they belong together."""
    text = count(result.n_obs, "row")
    if result.cluster:
        text += f" in clusters by {names(result.cluster, most)}"
    if result.time is not None:
        text += f" ordered by {name(result.time)}"
    return text


def adjustment(result: Outcome) -> str:
    """What must follow a correlation, if it is not a plain one."""
    return f", adjusted for {names(result._adjusted_for, 3)}" if result._adjusted_for else ""


def moves(result: Outcome, most: int) -> str:
    """The means that dropping the incomplete rows moves most, or "" if it moves none."""
    cost = result._findings.cost
    moved = list(zip(cost.moved, cost.shifts, strict=True))[:most] if cost else []
    each = [f"{shorten(name(label))} by {shift:+.2f} SD" for label, shift in moved]
    return f"moves the mean of {words(each)}" if each else ""


def bound(result: Outcome) -> str:
    """What `shift_bound` says, with the columns that it does not cover."""
    left_out = [*result.cluster, result.time, *result._findings.ids]
    left_out = [label for label in left_out if label is not None]
    scope = f", not counting {names(left_out)}" if left_out else ""
    return f"moves no tested column's mean by more than {rounded_up(result.shift_bound)} SD{scope}"


def findings(result: Outcome, most: int | None, *, brief: bool) -> list[str]:
    """What the missingness depends on, strongest first. If `brief`, without further figures."""
    found = result._findings
    sentences = [_of_outside(result, one, brief=brief) for one in _not_echoes(found)[:most]]
    told = list(found.told or _strongest_pair(found))
    is_rule = bool(told and told[0].rates and told[0].rates.is_rule)
    level = max(SIGNIFICANT, result.pvalue * (1 + 1e-9))
    if is_rule or np.any(found.adjusted < level):
        sentences += [_of_finding(result, one, brief=brief) for one in told[:most]]
    elif not found.outside:
        sentences = [_of_finding(result, one, brief=brief) for one in told[:most]]
        sentences[:1] = [
            f"No single pair is significant. The strongest: {s}" for s in sentences[:1]
        ]
    return sentences[:most]


def _strongest_pair(found: Findings) -> list[Finding]:
    u, v = found.ranking()
    return [Finding(int(u[0]), [int(v[0])], [])] if len(u) else []


def _not_echoes(found: Findings) -> list[Outside]:
    """Less those that are weaker than a column's own finding, as afternoons echo the heat."""
    sizes = {}
    for one in found.told:
        for v in [*one.indicators, *one.followers]:
            if one.rates and one.rates.is_rule:
                sizes[v] = 1.0
            elif found.adjusted[one.row, v] < SIGNIFICANT:
                sizes[v] = found.sizes[one.row, v]
    kept = (one for one in found.outside if sizes.get(one.indicator, 0) <= one.size)
    return sorted(kept, key=lambda one: one.pvalue)


def _of_outside(result: Outcome, one: Outside, *, brief: bool) -> str:
    """If only whole rows are missing, there is no indicator."""
    labels = result._findings.indicators
    subject = shorten(name(labels[one.indicator])) if result.df else "The whole row"
    figures = "" if brief else f", adjusted {p_is(one.pvalue)}"
    return f"{subject} {one.text} (|r| = {one.size:.2g}{figures})."


def _of_finding(result: Outcome, finding: Finding, *, brief: bool) -> str:
    found, u, v, rates = result._findings, finding.row, finding.indicators[0], finding.rates
    subject = _columns(found, finding.indicators, most=2 if brief else 4)
    verb = "are" if len(finding.indicators) > 1 else "is"
    claim = _by_rates(rates) if rates else _by_means(result, u, v)
    sentence = f"{subject} {verb} missing {claim}"
    # A rule can be exact and yet have no correlation, and its rates are not adjusted.
    if not (rates and rates.is_rule):
        pvalue = "" if brief else f"; {_pvalue_of_pair(result, u, v)}"
        sentence += f" (|r| = {found.sizes[u, v]:.2g}{adjustment(result)}{pvalue})"
    elif result._adjusted_for:
        sentence += " (before adjustment)"
    if (n_missing := int(found.n_missing[v])) <= _HANDFUL:
        sentence += f". That rests on only {count(n_missing, 'row')}"
    elif not brief and (further := _further_causes(found, finding)):
        sentence += f". That missingness also depends on {further}"
    if finding.followers and not brief:
        sentence += f". Nearly the same rows lack {_columns(found, finding.followers, most=4)}"
    return f"{sentence}."


def _columns(found: Findings, indicators: list[int], most: int) -> str:
    labels = [shorten(name(found.indicators[v])) for v in indicators]
    return words(labels, most=most + 1 if len(labels) == most + 1 else most)


def _pvalue_of_pair(result: Outcome, u: int, v: int) -> str:
    alone, together = result._findings.adjusted[u, v], result._findings.column_pvalues[1][v]
    text = f"adjusted {p_is(alone, is_bound=result.pvalue_is_bound and alone <= result.pvalue)}"
    if alone >= SIGNIFICANT > together:
        text += f" alone, and {p_is(together)} with the other variables"
    return text


def _further_causes(found: Findings, finding: Finding) -> str:
    """Beside a rule, other columns may only make up for a line's poor fit to a step."""
    if finding.rates and finding.rates.is_rule:
        return ""
    said = [*found.subjects(finding.row), *(found.indicators[v] for v in finding.indicators)]
    causes = (cause for cause in found.causes if cause.indicator == finding.indicators[0])
    subjects = (x for cause in causes for u in cause.rows for x in found.subjects(u))
    return names(x for x in dict.fromkeys(subjects) if x not in said)


def _by_rates(rates: Rates) -> str:
    inside, outside = percent(rates.inside), percent(rates.outside)
    if inside == outside:
        inside, outside = two_values(rates.inside, rates.outside, "level")
    rest = f"of the others that have {names(rates.columns)}" if rates.n_unseen else "elsewhere"
    sample = f", in a sample of {rates.n_sampled:,} rows" if rates.n_sampled else ""
    return f"in {inside} of {rates.where}, and {outside} {rest}{sample}"


def _by_means(result: Outcome, u: int, v: int) -> str:
    found = result._findings
    variable, rises = found.variables[u], found.rises(u, v)
    if variable.factors:
        return f"at a rate that depends on {shorten(name(variable.name), 80)}"
    lacking, having = found.pairs.mean_when_missing[u, v], found.pairs.mean_when_observed[u, v]
    first, second = two_values(lacking, having, variable.kind)
    often, comparison = "more", f": mean {first} against {second}"
    state = "high" if rises else "low"
    match variable.kind:
        case "level" | "quartile":
            often, level = "more" if rises else "less", shorten(variable.level)
            state = level if variable.kind == "level" else f"in {level}"
            comparison = f": {first} of the rows that lack it, against {second} of the others"
        case "square":
            state = "far from its mean" if rises else "near its mean"
            comparison = f": typical distance {first} against {second}"
        case "date":
            state = "late" if rises else "early"
        case "rank":
            comparison = f": mean percentile {first} against {second}"
    if result._adjusted_for:
        comparison = ""  # the means are those of residuals
    elif rises != (lacking > having):
        comparison = ", by rank"
    return f"{often} often where {shorten(name(variable.subject))} is {state}{comparison}"
