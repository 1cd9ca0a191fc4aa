"""A result's findings and the cost of dropping rows, as sentences."""

from __future__ import annotations

import numpy as np

from pdmcar._findings.findings import SIGNIFICANT, Findings, Story
from pdmcar._findings.identifiers import are_years, is_counted
from pdmcar._findings.values import percent, two_values
from pdmcar._result.outcome import Outcome
from pdmcar._wording import count, listing, name, names, shorten, words

_MANY_UNSEEN = 0.05  # past this share of rows without the variable, "elsewhere" would mislead
_LONGEST = 68  # characters of a variable's name, which then fits on a line
_HANDFUL = 5  # of missing values, whose rows are better looked at than described


def format_pvalue(pvalue: float, is_bound: bool = False) -> str:
    if pvalue < 1e-300:
        return "< 1e-300"
    return f"{'<= ' if is_bound else ''}{pvalue:.3g}"


def p_is(pvalue: float, is_bound: bool = False) -> str:
    text = format_pvalue(pvalue, is_bound)
    return f"p {text}" if text[0] == "<" else f"p = {text}"


def findings(result: Outcome, most: int, failed: bool = False) -> list[str]:
    """The strongest stories. A test that did not reject has none."""
    found = result._findings
    if not result.df:
        return []
    if not (failed or result.pvalue < SIGNIFICANT):
        return _untrusted(result) if most > 2 else []
    stories, adjusted = found.told(), found.adjusted_pvalues()
    sentences = [_story(result, s, adjusted[s.row, s.indicators[0]]) for s in stories[:most]]
    exact = stories[0].profile is not None and stories[0].profile.n_ruled > 0
    if not (exact or np.any(adjusted < max(SIGNIFICANT, result.pvalue * (1 + 1e-9)))):
        sentences[0] = f"No single pair is significant. The strongest: {sentences[0]}"
        if found.structural:
            stories, sentences = [], []
    sentences[:0] = [
        f"{name(found.indicators[s.indicator])} {s.text} "
        f"(|r| = {s.size:.2g}, adjusted {p_is(s.pvalue)})."
        for s in sorted(found.told_structural(), key=lambda s: s.pvalue)[:most]
    ]
    if more := sum(len(story.indicators) for story in stories[most:]):
        sentences.append(f"For {count(more, 'more column')}, see .predictors and .pairs.")
    return sentences + _untrusted(result)


def cost(result: Outcome) -> str:
    found = result._findings.cost
    if found is None or found.n_complete == found.n_rows:
        return ""
    if not found.n_complete:
        return f"keeps none of the {found.n_rows:,} rows"
    share = percent(found.n_complete / found.n_rows)
    kept = f"keeps {found.n_complete:,} of {found.n_rows:,} rows ({share})"
    moved = (shorten(name(x), _LONGEST) for x in found.moved)
    moves = [f"{x} by {shift:+.2f} SD" for x, shift in zip(moved, found.shifts, strict=True)]
    return f"{kept}, and moves the mean of {words(moves)}" if moves else kept


def is_designed(result: Outcome, story: Story) -> bool:
    """Once columns are given, a rule that leaves other missing values may be their proxy."""
    profile = story.profile
    adjusted = result.given or (result.cluster and result.time is not None)
    return bool(profile and profile.by_design and (profile.is_whole or not adjusted))


def _story(result: Outcome, story: Story, adjusted: float) -> str:
    found, (u, (v, *others), profile) = result._findings, story
    sentence = _claim(result, story)
    exact = profile is not None and profile.n_ruled > 0
    # A band can be exact and yet have no correlation, and a stretch of rows is no variable.
    if not exact or (adjusted < SIGNIFICANT and not (profile and profile.is_position)):
        p = f"adjusted {p_is(adjusted, result.pvalue_is_bound and adjusted <= result.pvalue)}"
        if adjusted >= SIGNIFICANT > (together := found.column_pvalues()[1][v]):
            p += f" alone, and {p_is(together)} with the other variables"
        of_first = f"for {name(found.indicators[v])}; " * bool(others)
        sentence += f" ({of_first}|r| = {found.sizes[u, v]:.2g}, {p})"
    rows = next((cause.rows for cause in found.chosen() if cause.indicator == v), [])
    said = [*found.subjects(u), *(found.indicators[k] for k in story.indicators)]
    further = [x for k in rows for x in found.subjects(k) if x not in said]
    # Beside an exact rule, other columns may only make up for a line's poor fit to a step.
    if (lacking := int(found.n_missing[v])) <= _HANDFUL:
        sentence += f". That rests on only {count(lacking, 'row')}"
    elif further and not exact:
        subject = "Their missingness" if others else "It"
        sentence += f". {subject} also depends on {names(dict.fromkeys(further))}"
    return f"{sentence}."


def _claim(result: Outcome, story: Story) -> str:
    found, (u, (v, *others), profile) = result._findings, story
    lead = names(found.indicators[k] for k in story.indicators)
    opening, variable = f"{lead} {'are' if others else 'is'} missing", found.variables[u]
    designed = is_designed(result, story)
    if profile and profile.where and (designed or profile.is_position or not result.given):
        inside, rest = percent(profile.inside), f"{percent(profile.outside)} elsewhere"
        if profile.n_unseen > _MANY_UNSEEN * profile.n_rows.sum():
            having = names([*found.subjects(u), *profile.also])
            rest = f"{percent(profile.outside)} of the other rows that have {having}"
        if profile.is_position:
            return f"{opening} in {inside} of {profile.where}, and {rest}"
        rates = f"{inside} of rows where {profile.where}, and {rest}"
        if designed:
            return f"{lead} {'look' if others else 'looks'} missing by design: missing in {rates}"
        if variable.factors:
            return (
                f"{opening} more often where {profile.where}: in {inside} of those rows, and {rest}"
            )
        return f"{opening} in {rates}"
    if variable.factors:
        where = profile.where if profile else shorten(name(variable.name), 2 * _LONGEST)
        return f"{opening} more often where {where}"
    if found.is_id(u):
        state = "high" if found.rises(u, v) else "low"
        return f"{opening} more often where {name(variable.subject)}, which is an id, is {state}"
    return f"{opening} {_by_means(found, u, v)}"


def _by_means(found: Findings, u: int, v: int) -> str:
    variable, pairs, higher = found.variables[u], found.pairs, found.rises(u, v)
    lacking, having = pairs.mean_when_missing[u, v], pairs.mean_when_observed[u, v]
    first, second = two_values(lacking, having, variable.kind)
    often, comparison = "more", f": mean {first} against {second}"
    if variable.kind in ("level", "quartile"):
        often = "more" if higher else "less"
        level = shorten(variable.level)
        state = level if variable.kind == "level" else f"in quartile {level[1]}"
        comparison = f": {first} of the rows that lack it, against {second} of the others"
    elif variable.kind == "square":
        state = "far from its mean" if higher else "near its mean"
        comparison = f": typical distance {first} against {second}"
    elif variable.kind == "date" or (
        is_counted(variable.subject) and are_years(min(lacking, having), max(lacking, having))
    ):
        state = "late" if higher else "early"
    else:
        state = "high" if higher else "low"
    if variable.kind == "rank":
        comparison = f": mean percentile {first} against {second}"
    if higher != (lacking > having):
        comparison = ", by rank"
    return f"{often} often where {name(variable.subject)} is {state}{comparison}"


def _untrusted(result: Outcome) -> list[str]:
    found = result._findings
    labels = [found.indicators[v] for v in np.flatnonzero(~found.trusted).tolist()]
    scope = f"for the missingness of {listing(labels)}" if found.trusted.any() else "on these data"
    sentence = (
        f"The p-values of single pairs and columns come from chi-squared, which cannot be trusted "
        f"{scope}."
    )
    # Shifts are what 'auto' itself advises for rows in runs, and it must not be advised back.
    sentence += " calibration='auto' calibrates them." * (result.calibration != "shift")
    return [sentence] if labels else []
