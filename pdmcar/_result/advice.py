"""What follows from a result for an analysis."""

from __future__ import annotations

import math
import re
from collections.abc import Hashable, Sequence
from typing import NamedTuple

import numpy as np

from pdmcar._design.keys import KIND_OF_ROW
from pdmcar._findings.findings import SIGNIFICANT, Findings, Story
from pdmcar._findings.values import percent
from pdmcar._result.outcome import Outcome
from pdmcar._result.sentences import is_designed
from pdmcar._wording import names

# The usual line for a negligible standardised difference, in standard deviations.
_NEGLIGIBLE = 0.1
# If dropna() keeps less than this share of the rows, it is costly whatever the verdict.
_FEW_KEPT = 0.5
_MOST_NAMED = 5
_MOST_PASTED = 8  # columns in an option that is offered
# Grades that usually stand next to "None", and other words for that.
_SLIGHT = {"mild", "slight", "minimal", "minor", "some", "a little", "a few", "trace", "partial"}
_ABSENT = re.compile(r"no|never|nil|neg|absent|zero|0|healthy|asympt")

_OMNIBUS = " method='omnibus' also sees gaps at both extremes, in a band, or by two columns."
_NEAREST_TO_MAR = (
    "Giving all the complete columns tests whether any incomplete column matters, which is as near "
    "as data come to a test of MAR."
)
_KINDS_OF_ROW = (
    "Values that belong to another kind of row are missing by design, so neither impute them nor "
    "drop those rows. Test each kind alone, as the note shows."
)
_DROP_LESS = "Drop rows only for the columns that an analysis uses"


class Advice(NamedTuple):
    steps: list[str]  # what to do next, which is always shown
    background: list[str]  # for the full summary


def advice(result: Outcome, *, full: bool) -> list[str]:
    if not result.df:
        return []
    if result._findings.inconclusive:
        return _when_inconclusive(result)
    steps, background = (_after_evidence if result.pvalue < SIGNIFICANT else _after_none)(result)
    steps += _lost_grade(result._findings)
    if result.reliable:
        return steps + background if full else steps
    # The remedy stands in the first lines, and the short form leaves it at that.
    return ["Get a reliable p-value before you act on this one.", *steps, *background] * full


def _bias(result: Outcome) -> str:
    """With the clusters, without which its standard errors would be too small."""
    cluster = f", cluster={_option(result.cluster)}" if result.cluster else ""
    return f"df.mcar.bias(outcome, predictors{cluster})"


def _tools(result: Outcome) -> str:
    return (
        f"{_bias(result)} shows how far dropping moves one analysis, df.mcar.weights() reweights "
        f"the complete rows, and result.report() writes this up."
    )


def _when_inconclusive(result: Outcome) -> list[str]:
    """For a strong dependence that too few runs, patches or clusters cannot tell from chance."""
    more = "more separate gaps, from a longer record or a wider area"
    if result.cluster:
        more = "more clusters that lack values"
    return [
        f"What would settle it is {more}, or a log of why the values are missing. More rows "
        f"within the same {'clusters' if result.cluster else 'gaps'} would not.",
        "Until then, act as if the dependence were real: dropping or mean-filling incomplete rows "
        "can bias estimates, so impute or weight with that variable in the model.",
        _tools(result),
    ]


def _after_none(result: Outcome) -> Advice:
    found = result._findings
    if len(found.boxes) == len(found.indicators):
        return Advice(_boxes(found), [])
    known = [*result.given, *([result.time] if _has_visits(result) else [])]
    if reason := _why_not_reassured(result):
        verdict = f"Do not take this as leave to drop the incomplete rows: see the {reason} above."
    elif known:
        verdict = (
            f"Once {names(known)} {'is' if len(known) == 1 else 'are'} known, no other observed "
            f"value was seen to matter. That is no proof of MAR: means of the complete rows can "
            f"still be biased, and so can a regression whose outcome is missing because of its "
            f"own value. {_bias(result)} checks one analysis."
        )
    else:
        verdict = _what_a_pass_rules_out(result)
        if any("missing_values=" in note for note in result.notes):
            verdict += " If the values in the note mean missing, declare them and test again."
        verdict += _OMNIBUS * (result.method != "omnibus")
    unseen = (
        "Missingness that depends only on the missing value itself is invisible to any such test. "
        "Judge that from how the data arose."
    )
    if reason or known or result.shift_bound <= _NEGLIGIBLE:
        nearest = [_NEAREST_TO_MAR] * bool(result.given)
        return Advice([verdict, *_boxes(found)], [unseen, *nearest, _tools(result)])
    return Advice([verdict, *_boxes(found), _tools(result)], [unseen])


def _why_not_reassured(result: Outcome) -> str:
    found = result._findings
    if found.cautions or found.unseen_rows or not result.reliable:
        return "warning"
    return "note on a detection limit" if found.detection_limit else ""


def _what_a_pass_rules_out(result: Outcome) -> str:
    bound, unproven = result.shift_bound, "This test cannot prove MCAR."
    if left := _few_left(result):
        moves = f", and could move a mean by up to {_up(bound)} SD" if bound > _NEGLIGIBLE else ""
        few = " The rows are too few to tell whether it does." if moves else ""
        impute = ", or impute" * (not result._findings.boxes)
        return (
            f"Dropping incomplete rows would leave {left}{moves}.{few} {_DROP_LESS}{impute}. "
            f"{unproven}"
        )
    if math.isnan(bound):
        return unproven
    if bound <= _NEGLIGIBLE:
        return (
            f"This test found no reason against dropping incomplete rows: with 95% confidence, "
            f"that moves no observed mean by more than {_up(bound)} SD. It cannot prove MCAR."
        )
    return (
        f"The rows are too few to tell whether dropping the incomplete ones is harmless: it could "
        f"move a mean by up to {_up(bound)} SD (95% bound). {unproven}"
    )


def _few_left(result: Outcome) -> str:
    """What `dropna()` leaves, if that is little."""
    kept = result._findings.cost
    if not kept or kept.n_complete >= _FEW_KEPT * kept.n_rows:
        return ""
    share = percent(kept.n_complete / kept.n_rows)
    return f"only {share} of the rows" if kept.n_complete else "no rows"


def _up(bound: float) -> str:
    """Never rounded down to what would count as negligible, nor to zero."""
    return f"{max(bound, 0.11 if bound > _NEGLIGIBLE else 0.01):.2f}"


def _after_evidence(result: Outcome) -> Advice:
    found = result._findings
    if any(s.variable == KIND_OF_ROW for s in found.structural):
        return Advice([_KINDS_OF_ROW], [])
    stories = [s for s in found.told() if not set(s.indicators) <= set(found.boxes)]
    designed = [story for story in stories if is_designed(result, story)]
    ruled = [v for story in designed for v in story.indicators]
    dependent = [v for story in stories for v in story.indicators if v not in ruled]
    dependent += [s.indicator for s in found.told_structural() if s.indicator not in ruled]
    dependent = [v for v in dict.fromkeys(dependent) if v not in found.boxes]

    steps = [*_by_design(result, designed), *_boxes(found)]
    background = _none_as_an_answer(found, [*ruled, *dependent])
    if censored := [v for v in dependent if found.indicators[v] in found.censored]:
        dependent = [v for v in dependent if v not in censored]
        steps.append(
            f"Dropping, mean-filling and ordinary imputation can all bias estimates for "
            f"{names(found.indicators[v] for v in censored)}: see the note on a detection limit. "
            f"If no limit can apply, impute with the columns in .auxiliaries."
        )
    if ids := _ids_alone(found):
        steps.append(
            f"Only {names(ids)} {'stands' if len(ids) == 1 else 'stand'} out, and an id measures "
            f"nothing. Find out what sets those rows apart, such as a batch or a late start. To "
            f"see whether the verdict rests on that alone, pass exclude={_option(found.ids)}."
        )
    elif dependent:
        steps.append(_warning_of_bias(result, dependent, bool(steps)))
        background.append(
            "No test can say whether the missingness also depends on the missing values "
            "themselves, so check how far your conclusions would move if they did."
        )
    if left := _few_left(result):
        steps.append(f"{_DROP_LESS}: a plain dropna() leaves {left}.")
    if dependent and not ids:
        return Advice([*steps, _tools(result)], background)
    return Advice(steps, [*background, _tools(result)])


def _warning_of_bias(result: Outcome, dependent: Sequence[int], has_others: bool) -> str:
    found = result._findings
    targets = [found.indicators[v] for v in dependent]
    rows = f"the rows that lack {names(targets)}" if has_others else "incomplete rows"
    causes = (cause for cause in found.chosen() if cause.indicator in dependent)
    helpers = [*result.given, *([result.time] if _has_visits(result) else [])]
    helpers += [x for cause in causes for u in cause.rows for x in found.subjects(u)]
    # The columns to be filled in are in the model anyway, and would crowd out the others.
    if found.correlates:
        helpers += [x for v in dependent for x in found.correlates[v] if x not in targets]
    helpers, model = list(dict.fromkeys(helpers)), ""
    if helpers:
        shown = [*helpers[:_MOST_NAMED], "others"] if len(helpers) > _MOST_NAMED + 1 else helpers
        model = f", with {names(shown, len(shown))} in the model"
        model += " (see .auxiliaries)" * (found.correlates is not None)
    if unlisted := list(dict.fromkeys(s.variable for s in found.told_structural())):
        model += f". First add the {names(unlisted)} as a column, for imputing and weighting to use"
    remedy = f"multiple imputation, weighting or maximum likelihood{model}"
    # The bound is on the table's own columns, and so misses the calendar and a cluster's size.
    is_small = result.shift_bound <= _NEGLIGIBLE and not (found.structural or _few_left(result))
    if is_small and not _why_not_reassured(result):
        return (
            f"Dropping or mean-filling {rows} can bias estimates, though dropping moves no "
            f"observed mean by more than {_up(result.shift_bound)} SD (95% bound). The missing "
            f"values may differ more. Where that matters, consider {remedy}."
        )
    return f"Dropping or mean-filling {rows} can bias estimates. Consider {remedy}."


def _by_design(result: Outcome, stories: Sequence[Story]) -> list[str]:
    if not stories:
        return []
    found = result._findings
    ruled = names([found.indicators[v] for story in stories for v in story.indicators])
    sentence = (
        f"If {ruled} cannot have a value in those rows, there is nothing to fill in. If a value "
        f"exists but was not recorded, results hold only for the other rows."
    )
    gates = _gates(found, stories)
    if 0 < len(gates) <= _MOST_PASTED and not result.given:
        return [f"{sentence} To test the rest of the missingness, pass given={_option(gates)}."]
    return [f"{sentence} Test the rest on the rows where a value is due."]


def _gates(found: Findings, stories: Sequence[Story]) -> list[Hashable]:
    """The rules' columns that can be given without the loss of a row.

    Such a column is complete, or is itself missing just where a complete one of them says.
    """
    rules = [
        (found.variables[s.row].subject, s.profile, s.indicators) for s in stories if s.profile
    ]
    skipped = [
        found.indicators[v]
        for _, rule, whose in rules
        if not rule.n_unseen and (rule.inside, rule.outside) == (1, 0)
        for v in whose
        if found.n_missing[v] == rule.n_ruled
    ]
    gates = (
        x
        for gate, rule, _ in rules
        if not rule.n_unseen or (gate in skipped and not rule.also)
        for x in (gate, *rule.also)
    )
    return list(dict.fromkeys(gates))


def _boxes(found: Findings) -> list[str]:
    if not found.boxes:
        return []
    boxes = [found.indicators[v] for v in found.boxes]
    return [
        f"{names(boxes)} {'holds' if len(boxes) == 1 else 'hold'} one value or nothing, like a "
        f"tick box. If a blank means no, nothing is unknown: recode with .notna(), and neither "
        f"drop those rows nor fill them in."
    ]


def _none_as_an_answer(found: Findings, indicators: Sequence[int]) -> list[str]:
    """A label that was lost in reading looks like strongly dependent missingness."""
    text = {variable.subject for variable in found.variables if variable.kind == "level"}
    text -= set(_graded(found))
    labels = [found.indicators[v] for v in indicators if found.indicators[v] in text]
    sentence = (
        f"If 'None' is an answer in {names(labels)}, check the file: pandas reads that word as "
        f"missing unless keep_default_na=False."
    )
    return [sentence] if labels else []


def _graded(found: Findings) -> list[Hashable]:
    """The incomplete columns whose labels grade something, and have no grade for its absence."""
    levels: dict[Hashable, set[str]] = {label: set() for label in found.indicators}
    for variable in found.variables:
        if variable.kind == "level" and variable.subject in levels:
            levels[variable.subject].add(variable.level.lower())
    return [
        label
        for label, own in levels.items()
        if own & _SLIGHT and not any(_ABSENT.match(level) for level in own)
    ]


def _lost_grade(found: Findings) -> list[str]:
    if not (labels := _graded(found)):
        return []
    return [
        f"No label of {names(labels)} says none. If the file has 'None' there, pandas took that "
        f"answer for missing: read it with keep_default_na=False, na_values=['', 'NA']."
    ]


def _ids_alone(found: Findings) -> list[Hashable]:
    """The ids that stand out, if nothing else does."""
    rows = np.flatnonzero((found.adjusted_pvalues() < SIGNIFICANT).any(axis=1)).tolist()
    rows += [story.row for story in found.told()]
    if found.structural or not all(found.is_id(u) for u in rows):
        return []
    return list(dict.fromkeys(x for u in rows for x in found.subjects(u) if x in found.ids))


def _has_visits(result: Outcome) -> bool:
    return bool(result.cluster) and result.time is not None


def _option(labels: Sequence[Hashable]) -> str:
    """As Python, for a keyword that takes a column or a list of them."""
    plain = [label.item() if isinstance(label, np.generic) else label for label in labels]
    return repr(plain[0] if len(plain) == 1 and isinstance(plain[0], str) else plain)
