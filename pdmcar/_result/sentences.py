"""A result's findings, the cost of dropping rows, and the advice, as sentences."""

from __future__ import annotations

from collections.abc import Hashable, Iterable

import numpy as np

from pdmcar._findings.findings import SIGNIFICANT, Findings, Story
from pdmcar._findings.values import percent, two_values
from pdmcar._result.outcome import Outcome
from pdmcar._wording import count, listing, name, words

# If dropna() keeps less than this share of the rows, it is costly whatever the verdict.
_FEW_KEPT = 0.5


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
    if not (failed or result.pvalue < SIGNIFICANT):
        return _untrusted(found) if most > 2 else []
    stories, adjusted = found.told(), found.adjusted_pvalues()
    sentences = [_story(result, s, adjusted[s.row, s.indicators[0]]) for s in stories[:most]]
    if not np.any(adjusted < max(SIGNIFICANT, result.pvalue * (1 + 1e-9))):
        sentences[0] = f"No single pair is significant. The strongest: {sentences[0]}"
        if found.structural:
            stories, sentences = [], []
    sentences[:0] = [
        f"{name(found.indicators[s.indicator])} {s.text} "
        f"(|r| = {s.size:.2g}, adjusted {p_is(s.pvalue)})."
        for s in sorted(found.structural, key=lambda s: s.pvalue)[:most]
    ]
    if more := sum(len(story.indicators) for story in stories[most:]):
        sentences.append(f"For {count(more, 'more column')}, see .predictors and .pairs.")
    return sentences + _untrusted(found)


def cost(result: Outcome) -> str:
    found = result._findings.cost
    if found is None or found.n_complete == found.n_rows:
        return ""
    if not found.n_complete:
        return f"keeps none of the {found.n_rows:,} rows"
    share = percent(found.n_complete / found.n_rows)
    kept = f"keeps {found.n_complete:,} of {found.n_rows:,} rows ({share})"
    moves = [f"{name(x)} by {s:+.2f} SD" for x, s in zip(found.moved, found.shifts, strict=True)]
    return f"{kept}, and moves the mean of {words(moves)}" if moves else kept


def advice(result: Outcome) -> list[str]:
    """The next step first."""
    if not result.df:
        return []
    first = [] if result.reliable else ["Get a reliable p-value before you act on this one."]
    return first + (_after_evidence(result) if result.pvalue < SIGNIFICANT else _after_none(result))


def _after_none(result: Outcome) -> list[str]:
    kept = result._findings.cost
    if result._findings.inconclusive or result._findings.cautions:
        return ["Do not take this as leave to drop the incomplete rows: see the warning above."]
    verdict = (
        "This test found no reason against dropping incomplete rows, but it cannot prove MCAR."
    )
    if result.given:
        verdict = (
            f"This supports a regression on the complete rows that has {_names(result.given)} "
            f"among its predictors. Plain means of those rows can still be biased, and it is no "
            f"proof of MAR."
        )
    elif result.cluster and result.time is not None:
        verdict = (
            f"Missingness may depend on {name(result.time)}, but on nothing else that was seen. "
            f"Analyse the rows that you have with {name(result.time)} in the model."
        )
    if kept and kept.n_complete < _FEW_KEPT * kept.n_rows:
        left = f"only {percent(kept.n_complete / kept.n_rows)} of the" if kept.n_complete else "no"
        costly = (
            f"Dropping incomplete rows would leave {left} rows, whatever this test says. Drop "
            f"them only for the columns that an analysis uses, or impute."
        )
        verdict = f"{costly} {verdict}" if result.given else costly
    unseen = (
        "Missingness that depends only on the missing value itself is invisible to any such "
        "test, and a small table can hide a real dependence. Judge that from how the data arose."
    )
    if result.method != "omnibus":
        verdict += (
            " method='omnibus' also sees values that go missing at both extremes, in a band, or "
            "by two columns together."
        )
    return [verdict, unseen]


def _after_evidence(result: Outcome) -> list[str]:
    found, sentences = result._findings, []
    designed = [story for story in found.told() if _is_designed(result, story)]
    if designed:
        ruled = _names((found.indicators[v] for story in designed for v in story.indicators), 20)
        rules = list(dict.fromkeys(found.variables[story.row].subject for story in designed))
        sentences.append(
            f"If {ruled} cannot have a value in those rows, there is nothing to fill in. To test "
            f"the rest of the missingness, pass given={rules[0] if len(rules) == 1 else rules!r}."
        )
    by_design = {v for story in designed for v in story.indicators}
    causes = [cause for cause in found.chosen() if cause.indicator not in by_design]
    if causes or not designed:
        helpers = [*result.given, *(x for c in causes for u in c.rows for x in found.subjects(u))]
        helpers += [s.variable for s in found.structural]
        sentences += [
            f"Dropping or mean-filling {'the other ' * bool(designed)}incomplete rows can bias "
            f"estimates. Consider multiple imputation, weighting or maximum likelihood, with "
            f"{_names(dict.fromkeys(helpers), 6) or 'the variables named above'} in the model.",
            "No test can say whether the missingness also depends on the missing values "
            "themselves, so check how far your conclusions would move if they did.",
        ]
    if result.effect_found < 0.05:
        sentences.append("Even the strongest dependence is weak, so any bias from it may be small.")
    return sentences


def _is_designed(result: Outcome, story: Story) -> bool:
    adjusted = result.given or (result.cluster and result.time is not None)
    return bool(story.profile and story.profile.by_design and not adjusted)


def _story(result: Outcome, story: Story, adjusted: float) -> str:
    found, (u, (v, *others), profile) = result._findings, story
    lead = _names(found.indicators[k] for k in story.indicators)
    opening = f"{lead} {'are' if others else 'is'} missing"
    if profile and profile.where and not result.given:
        rates = f"{percent(profile.inside)} of rows where {profile.where}"
        rates += f", and {percent(profile.outside)} elsewhere"
        claim = f"{opening} in {rates}"
        if _is_designed(result, story):
            claim = f"{lead} {'look' if others else 'looks'} missing by design: missing in {rates}"
        elif found.variables[u].factors:
            claim = f"{opening} more often where {profile.where}: in {percent(profile.inside)} "
            claim += f"of those rows, and {percent(profile.outside)} elsewhere"
    elif found.variables[u].factors:
        claim = (
            f"{opening} more often where {profile.where if profile else found.variables[u].name}"
        )
    else:
        claim = f"{opening} {_by_means(found, u, v)}"
    of_first = f"for {name(found.indicators[v])}; " * bool(others)
    p = p_is(adjusted, result.pvalue_is_bound and adjusted <= result.pvalue)
    p = f"adjusted {p}"
    if adjusted >= SIGNIFICANT > (together := found.column_pvalues()[1][v]):
        p += f" alone, and {p_is(together)} with the other variables"
    sentence = f"{claim} ({of_first}|r| = {found.sizes[u, v]:.2g}, {p})."
    further = next((cause.rows[1:] for cause in found.chosen() if cause.indicator == v), [])
    if further:
        sentence += f" It also depends on {_names(x for k in further for x in found.subjects(k))}."
    return sentence


def _by_means(found: Findings, u: int, v: int) -> str:
    variable, pairs, higher = found.variables[u], found.pairs, found.rises(u, v)
    lacking, having = pairs.mean_when_missing[u, v], pairs.mean_when_observed[u, v]
    first, second = two_values(lacking, having, variable.kind)
    often, comparison = "more", f": mean {first} against {second}"
    if variable.kind in ("level", "quartile"):
        often = "more" if higher else "less"
        state = variable.level if variable.kind == "level" else f"in quartile {variable.level[1]}"
        comparison = f": {first} of the rows that lack it, against {second} of the others"
    elif variable.kind == "square":
        state = "far from its mean" if higher else "near its mean"
        comparison = f": typical distance {first} against {second}"
    elif variable.kind == "date":
        state = "late" if higher else "early"
    else:
        state = "high" if higher else "low"
    if variable.kind == "rank":
        comparison = f": mean percentile {first} against {second}"
    if higher != (lacking > having):
        comparison = ", by rank"
    return f"{often} often where {name(variable.subject)} is {state}{comparison}"


def _untrusted(found: Findings) -> list[str]:
    labels = [found.indicators[v] for v in np.flatnonzero(~found.trusted).tolist()]
    scope = f"for the missingness of {listing(labels)}" if found.trusted.any() else "on these data"
    sentence = (
        f"The p-values of single pairs and columns come from chi-squared, which cannot be trusted "
        f"{scope}. calibration='auto' calibrates them."
    )
    return [sentence] if labels else []


def _names(labels: Iterable[Hashable], most: int = 4) -> str:
    return words([name(label) for label in labels], most=most)
