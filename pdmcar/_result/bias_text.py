"""The result of `bias` in plain words."""

from __future__ import annotations

import math

import numpy as np

from pdmcar._estimates.figures import TOLERABLE
from pdmcar._findings.values import percent
from pdmcar._result.bias_outcome import BiasOutcome
from pdmcar._result.sentences import p_is
from pdmcar._result.text import Report
from pdmcar._wording import count, name, names

# In standard errors. A smaller bias leaves a 95% interval a coverage of over 92%.
_SLIGHT = 0.5
_LITTLE_EXPLAINED = 0.05
# Odds ratios past e to this power are not worth a figure.
_LARGEST_C = math.log(1000)


def report(result: BiasOutcome, *, full: bool) -> Report:
    drops = result.n_complete < result.n_obs
    sections = [
        ("Estimates", _estimates(result, most=12 if full else 3)),
        ("Sensitivity", _sensitivity(result) if drops else []),
        ("Notes", list(result.notes[result._n_doubts :])),
        ("What follows", _advice(result)[: None if full else 1] if drops else []),
    ]
    return Report(
        verdict=f"Bias: {_verdict(result)}",
        doubts=list(result.notes[: result._n_doubts]),
        facts=[("Analysis", analysis(result)), ("Data", _data(result)), *_weights(result)],
        sections=[section for section in sections if section[1]],
    )


def analysis(result: BiasOutcome) -> str:
    if result._kind in ("mean", "share"):
        return f"the {result._kind} of {result._subject}"
    on = f" on {names(result._predictors, 6)}" if result._predictors else ""
    return f"{result._kind} regression of {result._subject}{on}"


def ranking(result: BiasOutcome) -> list[int]:
    """The terms that are moved, then the other tested ones; each by the size of its shift."""
    figures = result._figures
    order = np.lexsort((-np.abs(figures.shift), ~figures.tested, ~figures.moved))
    return [int(k) for k in order]


def _verdict(result: BiasOutcome) -> str:
    figures, is_single = result._figures, len(result._terms) == 1
    if result.n_complete == result.n_obs:
        return "no row is dropped, as the analysis lacks no value"
    if not result.reliable:
        return "the rows cannot tell what dropping does (UNRELIABLE)"
    if figures.verdict == "moves":
        k, moved = ranking(result)[0], int(figures.moved.sum())
        size = f"{_errors(abs(figures.shift[k]))} standard errors"
        if moved == 1:
            return f"dropping incomplete rows moves {_term(result, k)} by {size}"
        return f"dropping incomplete rows moves {moved} estimates, by up to {size}"
    bound = f"{_errors(math.ceil(10 * np.nanmax(figures.bounds)) / 10 or 0.1)} standard errors"
    if figures.verdict == "unknown":
        which = _term(result, int(np.nanargmax(figures.bounds)))
        return f"the rows cannot tell: dropping may move {which} by up to {bound}"
    if is_single:
        return f"dropping incomplete rows moves {_term(result, 0)} by no more than {bound}"
    tested = "" if figures.tested.all() else "tested "
    return f"dropping incomplete rows moves no {tested}estimate by more than {bound}"


def _term(result: BiasOutcome, k: int) -> str:
    if k:
        return f"the coefficient of {name(result._terms[k])}"
    return f"the {result._kind if result._kind in ('mean', 'share') else 'intercept'}"


def _errors(size: float) -> str:
    return f"{size:.1g}" if size < 0.095 else f"{size:,.1f}"


def _data(result: BiasOutcome) -> str:
    clusters = f" in clusters by {names(result._cluster)}" if result._cluster else ""
    share = percent(result.n_complete / result.n_obs)
    rows = count(result.n_obs, "row")
    return f"{rows}{clusters}, of which {result.n_complete:,} ({share}) are complete"


def _weights(result: BiasOutcome) -> list[tuple[str, str]]:
    if not result._balanced:
        return []
    worth = f"the complete rows then count as {result._n_effective:,.0f}"
    return [("Weights", f"balance {names(result._balanced, 6)}; {worth}")]


def _estimates(result: BiasOutcome, most: int) -> list[str]:
    figures, sentences, order = result._figures, [], ranking(result)
    for k in sorted(order[:most]):
        se = figures.se[k]
        text = f"{name(result._terms[k])}: {number(figures.complete[k], se)} "
        text += f"(se {number(se, se)}) on the complete rows"
        if result._balanced:
            text += f", {number(figures.weighted[k], se)} "
            text += f"(se {number(figures.se_weighted[k], se)}) weighted"
        if result._balanced and figures.tested[k] and result.reliable:
            adjusted = "adjusted " * (len(order) > 1)
            text += f"; shift {figures.shift[k]:+z.1f} se, {adjusted}{p_is(figures.adjusted[k])}"
        sentences.append(f"{text}.")
    if len(order) > most:
        sentences.append(f"For {count(len(order) - most, 'more term')}, see .table.")
    return sentences


def number(value: float, se: float) -> str:
    """To the second digit of the standard error."""
    if not 1e-7 < se < 1e12:
        return f"{value:.4g}"
    places = 1 - math.floor(math.log10(se))
    return f"{value:z,.{max(places, 0)}f}"


def _sensitivity(result: BiasOutcome) -> list[str]:
    figures, outcome = result._figures, name(result._outcome)
    if result._outcome not in result._incomplete:
        return []
    if np.isnan(figures.c).all():
        return [f"It is not known, as every row that lacks {outcome} also lacks a predictor."]
    # An intercept is the most sensitive term as a rule, and seldom the one that matters.
    first = min(1, len(figures.c) - 1)
    k = first + int(np.nan_to_num(figures.c[first:], nan=np.inf).argmin())
    which = _term(result, k) + (", the most sensitive slope," if len(figures.c) > 2 else "")
    change = f"one standard deviation of {outcome}"
    if result._has_two_values:
        change = f"the value of {outcome}"
    c = figures.c[k]
    if not c < _LARGEST_C:
        return [f"Even if {outcome} is missing because of its own value, {which} hardly moves."]
    factor = (
        f"a factor of {math.exp(c):.1f}"
        if c >= math.log(2)
        else f"{math.expm1(c):.{int(c < 0.01) + int(c < 0.001)}%}"
    )
    judgement = "That is little, so it is sensitive" if c < 1 else "That is much, so it is robust"
    return [
        f"If {change} itself changed the odds of being observed by {factor}, {which} would be "
        f"off by one standard error (c = {c:.2g}). {judgement}."
    ]


def _advice(result: BiasOutcome) -> list[str]:
    """The next step first."""
    figures, outcome = result._figures, name(result._outcome)
    subset = [result._outcome, *result._predictors]
    by_predictors = set(result._balanced) <= set(result._predictors)
    if not result.reliable:
        first = "Do not use the weighted estimates, or take their agreement as a pass: see above."
    elif figures.verdict == "moves" and np.nanmax(figures.bounds) < _SLIGHT:
        first = "The difference is real, but slight beside the standard errors."
    elif figures.verdict == "moves":
        first = "Report the weighted estimates, or use multiple imputation."
        if by_predictors:
            first = (
                "The weights balance nothing but the predictors, so the difference shows that the "
                "model does not fit all rows alike. Add curves or interactions to it."
            )
    elif figures.verdict == "bounded":
        first = "As far as the observed columns show, the complete rows will do for this analysis."
        if np.nanmax(figures.bounds) > TOLERABLE / 2:
            first = "No bias shows in the observed columns, though a moderate one is not ruled out."
        # Under MCAR the shift's variance is the share of rows that is dropped, times the share of
        # the estimate's variance that the balanced columns explain.
        variance = np.max(figures.margin / figures.quantile, where=figures.tested, initial=0) ** 2
        if variance < _LITTLE_EXPLAINED * (1 - result.n_complete / result.n_obs):
            beyond = " beyond the predictors" * bool(result._predictors)
            first = (
                f"No bias shows, but the other columns say little about {outcome}{beyond}, and so "
                f"could hardly show one. Judge from how the values came to be missing."
            )
    elif by_predictors:
        first = (
            "The weights balance nothing but the predictors, so the complete rows will do if the "
            "model fits all rows alike. Check its residuals for curves and interactions."
        )
    else:
        first = "Report both estimates, or use multiple imputation, which is more precise."
    lacking = [label for label in result._incomplete if label != result._outcome]
    if lacking and result.reliable and figures.verdict == "moves":
        first += (
            f" But if {names(lacking)} {'is' if len(lacking) == 1 else 'are'} missing because of "
            f"the predictors' own values, it is the complete rows that are right."
        )
    unseen = f"{outcome} itself, or on " if result._outcome in result._incomplete else ""
    return [
        first,
        f"Neither estimate is right if the missingness depends on {unseen}something that affects "
        f"{outcome} and is not in the table. No data can rule that out.",
        f"For another model on the same rows, use df.mcar.weights({subset!r}).",
    ][: 2 + (result.reliable and figures.verdict == "moves")]
