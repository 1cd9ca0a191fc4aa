"""The result of `bias` in plain words: printed, in its summary, and in a paper."""

from __future__ import annotations

import math

import numpy as np

from pdmcar._column import Kind, Variable
from pdmcar._errors import with_code
from pdmcar._notes import KINDS, Note
from pdmcar._result import formats
from pdmcar._result.bias_figures import LEVEL, TOLERABLE, BiasOutcome
from pdmcar._result.comparison import Described, comparison_table
from pdmcar._result.document import Block, Bullets, Facts, Grid, Paragraph, Title, section
from pdmcar._result.formats import format_pvalue, percent
from pdmcar._wording import count, name, names, words

_EVERY = 1_000_000


def printed(result: BiasOutcome, *, most_terms: int = 8) -> list[Block]:
    """The verdict, the table, any doubts and cautions, and the next step."""
    heard = [note for k, note in enumerate(result.notes) if k not in result._silenced]
    shown = formats.pressing(heard)
    if result._figures.verdict != "moves":
        shown += [x for x in heard if x.severity == "info" and _weakens_pass(x)]
    closing = "See .summary() for what to do." if shown else ""
    if _drops(result) and result.reliable and (step := _next_step(result)):
        closing = f"{step} See .summary() for what that assumes."
    return [
        Title(f"Bias: {verdict(result)}"),
        *_estimates(result, most_terms),
        Facts([("Analysis", _analysis(result)), ("Data", _data(result))]),
        Bullets(formats.in_brief(shown, max_lines=8), warnings=True),
        Paragraph(closing),
    ]


def summary(result: BiasOutcome, *, most_terms: int = 30) -> list[Block]:
    heard = [note for k, note in enumerate(result.notes) if k not in result._silenced]
    others = [note for note in heard if note.severity == "info"]
    facts = [("Analysis", _analysis(result)), ("Data", _data(result))]
    return [
        Title(f"Bias: {verdict(result)}"),
        *_estimates(result, most_terms),
        Facts([*facts, ("Weights", _weights(result)), ("Balance", _balance(result))]),
        Bullets([with_code(note) for note in formats.pressing(heard)], warnings=True),
        *section("Sensitivity", Bullets(_sensitivity(result))),
        *section("Notes", Bullets([with_code(note) for note in others])),
        *section("What follows", Bullets(_advice(result) if _drops(result) else [])),
    ]


def verdict(result: BiasOutcome) -> str:
    figures = result._figures
    if not result.reliable:
        return "the rows cannot tell what dropping does (UNRELIABLE)"
    if not _drops(result):
        return "no row is dropped, as the analysis lacks no value"
    if figures.verdict == "moves":
        k, moved = figures.ranking[0], int(figures.moved.sum())
        size = _errors(abs(figures.shift[k]))
        if moved == 1:
            return f"dropping incomplete rows moves {_term(result, k)} by {size}"
        return f"dropping incomplete rows moves {moved} estimates, by up to {size}"
    bound = _errors(math.ceil(10 * np.nanmax(figures.bounds)) / 10 or 0.1)
    bound += " (at 95% confidence, as far as the balanced columns show)"
    if figures.verdict == "unknown":
        which = _term(result, int(np.nanargmax(figures.bounds)))
        return f"the rows cannot tell: dropping may move {which} by up to {bound}"
    if len(result._terms) == 1:
        return f"dropping incomplete rows moves {_term(result, 0)} by no more than {bound}"
    which = "estimate" if figures.tested.all() else "tested estimate"
    return f"dropping incomplete rows moves no {which} by more than {bound}"


def number(value: float, se: float) -> str:
    """To the second digit of the standard error."""
    if not 1e-7 < se < 1e12:
        return f"{value:.4g}"
    places = 1 - math.floor(math.log10(se))
    return f"{value:z,.{max(places, 0)}f}"


def _weakens_pass(note: Note) -> bool:
    return note.code in KINDS and KINDS[note.code].weakens_pass


def _drops(result: BiasOutcome) -> bool:
    return result.n_complete < result.n_obs


def _term(result: BiasOutcome, k: int) -> str:
    if k or not result._has_intercept:
        return f"the coefficient of {name(result._terms[k])}"
    return f"the {result._kind if result._kind in ('mean', 'share') else 'intercept'}"


def _errors(size: float) -> str:
    return f"{size:.1g} standard errors" if size < 0.095 else f"{size:,.1f} standard errors"


def _analysis(result: BiasOutcome, most: int = 6) -> str:
    if result._kind in ("mean", "share"):
        return f"the {result._kind} of {result._subject}"
    on = names(result._predictors, most)
    if result._formula:
        on = " ".join(result._formula.partition("~")[2].split())
    return f"{result._kind} regression of {result._subject}{f' on {on}' if on else ''}"


def _data(result: BiasOutcome) -> str:
    rows = count(result.n_obs, "row")
    if result._cluster:
        rows += f" in clusters by {names(result._cluster)}"
    if result._time:
        rows += f" ordered by {names(result._time)}"
    share = percent(result.n_complete / result.n_obs)
    text = f"{rows}, of which {result.n_complete:,} ({share}) are complete"
    if result._sample_weight:
        text += f"; both estimates use the sample weights {names(result._sample_weight)}"
    return text


def _weights(result: BiasOutcome) -> str:
    worth = f"the complete rows then count as {result._n_effective:,.0f}"
    return f"balance {names(result._balanced, 6)}; {worth}" if result._balanced else ""


def _balance(result: BiasOutcome) -> str:
    sizes = np.abs(result._means.smd)
    if not result._balanced or np.isnan(sizes).all():
        return ""
    before, after = np.nanmax(sizes, axis=1)
    return f"the largest standardised difference is {before:.2f}, and {after:.2f} under the weights"


def _estimates(result: BiasOutcome, most: int) -> list[Block]:
    """The table without its sensitivity. Of many terms it has those that move most."""
    figures, rows = result._figures, []
    for k in sorted(figures.ranking[:most]):
        values = figures.complete[k], figures.se[k], figures.weighted[k], figures.se_weighted[k]
        cells = [number(value, figures.se[k]) for value in values]
        pvalue = format_pvalue(figures.pvalue[k]) if figures.tested[k] else "–"
        rows.append([str(result._terms[k]), *cells, f"{figures.shift[k]:+z.1f}", pvalue])
    header = ["term", "complete", "se", "weighted", "se_weighted", "shift", "pvalue"]
    more = len(result._terms) - len(rows)
    rest = f"For {count(more, 'more term')}, see .table." if more else ""
    if (figures.pvalue < LEVEL).sum() > figures.moved.sum():
        rest = f"The verdict adjusts these p-values for the number of terms. {rest}".strip()
    return [Grid(header, rows), Paragraph(rest)]


def _sensitivity(result: BiasOutcome) -> list[str]:
    figures, outcome = result._figures, name(result._outcome)
    if result._outcome not in result._incomplete:
        return []
    if np.isnan(figures.c).all():
        return [f"It is not known, as every row that lacks {outcome} also lacks a predictor."]
    # An intercept is the most sensitive term as a rule, and seldom the one that matters.
    first = min(int(result._has_intercept), len(figures.c) - 1)
    k = first + int(np.nan_to_num(figures.c[first:], nan=np.inf).argmin())
    which = _term(result, k) + (", the most sensitive slope," if len(figures.c) > first + 1 else "")
    change = "the value" if result._has_two_values else "one standard deviation"
    c = figures.c[k]
    if not c < math.log(1000):
        factor = "a factor of over 1,000"
    elif c >= math.log(2):
        factor = f"a factor of {math.exp(c):.1f}"
    else:
        factor = f"{math.expm1(c):.{int(c < 0.01) + int(c < 0.001)}%}"
    return [
        f"If {change} of {result._subject if result._formula else outcome} itself changed the odds "
        f"of being observed by {factor}, alike in all rows, {which} would be off by one standard "
        f"error (c = {c:.2g}).",
        "That index is local, and assumes one mechanism for all rows. If the mechanism differs "
        "between groups, such as the arms of a trial, the bias can be far larger.",
    ]


def _next_step(result: BiasOutcome, *, slight: float = 0.5, little: float = 0.05) -> str:
    """A bias of `slight` standard errors leaves a 95% interval a coverage of over 92%."""
    figures = result._figures
    by_predictors = set(result._balanced) <= set(result._predictors)
    if not result.reliable:
        return "Do not use the weighted estimates, or take their agreement as a pass: see above."
    if figures.verdict == "moves" and np.nanmax(figures.bounds) < slight:
        return "The difference is real, but slight beside the standard errors."
    if figures.verdict == "moves" and by_predictors:
        return (
            "The weights balance nothing but the predictors, so the difference shows that the "
            "model does not fit all rows alike. Add curves or interactions to it."
        )
    if figures.verdict == "moves":
        return (
            "If the missingness depends on the balanced columns alone, report the weighted "
            "estimates, or use multiple imputation."
        )
    if figures.verdict == "unknown" and by_predictors:
        return (
            "The weights balance nothing but the predictors, so the complete rows will do if the "
            "model fits all rows alike. Check its residuals for curves and interactions."
        )
    if figures.verdict == "unknown":
        return "Report both estimates, or use multiple imputation, which is more precise."
    # Under MCAR the shift's variance is the share of rows that is dropped, times the share of the
    # estimate's variance that the balanced columns explain.
    variance = np.max(figures.margin / figures.quantile, where=figures.tested, initial=0) ** 2
    if variance < little * (1 - result.n_complete / result.n_obs):
        beyond = " beyond the predictors" if result._predictors else ""
        return (
            f"No bias shows, but the other columns say little about {name(result._outcome)}"
            f"{beyond}, and so could hardly show one. Judge from how the values came to be missing."
        )
    if np.nanmax(figures.bounds) > TOLERABLE / 2:
        return "No bias shows in the balanced columns, though a moderate one is not ruled out."
    return "As far as the balanced columns show, the complete rows will do for this analysis."


def _neither(result: BiasOutcome) -> str:
    outcome = name(result._outcome)
    itself = f"{outcome} itself, or on " if result._outcome in result._incomplete else ""
    return (
        f"Neither estimate is right if the missingness depends on {itself}something that affects "
        f"{outcome} and is not in the table. No data can rule that out."
    )


def _advice(result: BiasOutcome) -> list[str]:
    advice, moves = [_next_step(result)], result.reliable and result._figures.verdict == "moves"
    if moves and (lacking := [x for x in result._incomplete if x != result._outcome]):
        advice.append(
            f"But if {names(lacking)} {'is' if len(lacking) == 1 else 'are'} missing because of "
            f"the predictors' own values, it is the complete rows that are right."
        )
    advice += [
        _neither(result),
        "The weights assume that no balanced column is itself caused by the missingness, as a bill "
        "is by a measurement. Balancing such a column adds bias, so name it in exclude=.",
    ]
    if moves:
        roles = {"cluster": result._cluster, "time": result._time}
        roles["sample_weight"] = result._sample_weight
        options = {k: list(x) if len(x) > 1 else x[0] for k, x in roles.items() if x}
        subset = list(result._analysed or (result._outcome, *result._predictors))
        arguments = ", ".join(filter(None, [repr(subset), formats.keywords(options)]))
        advice.append(f"For another model on the same rows, use df.mcar.weights({arguments}).")
    return advice


# The report


def report(result: BiasOutcome) -> list[Block]:
    """A paper's section on missing data, which holds no Python."""
    caveats = [formats.first_sentence(note) for note in formats.pressing(result.notes)]
    remarks = [formats.first_sentence(note) for note in result.notes if note.severity == "info"]
    blocks: list[Block] = [
        Title("Missing data"),
        *section("Who was dropped", Paragraph(_dropped(result)), *_by_visit(result)),
        *section("Caveats", Bullets(caveats)),
    ]
    if _drops(result):
        blocks += section("Complete and incomplete rows", *_comparison(result))
        blocks += section("Weights", Paragraph(_method(result)), *_balance_table(result))
    blocks += section("Estimates", Paragraph(_findings(result)), _intervals(result))
    if _drops(result):
        blocks += section("Assumptions", Paragraph(_assumptions(result)))
    blocks += section("Notes", Bullets(remarks))
    return [*blocks, Paragraph(f"The analysis was made with pdmcar {result._version}.")]


def _dropped(result: BiasOutcome) -> str:
    n, dropped, people = result.n_obs, result.n_obs - result.n_complete, result._attrition
    article = "" if result._kind in ("mean", "share") else "a "
    text = f"The analysis is {article}{_analysis(result, _EVERY)}."
    if not dropped:
        return f"{text} All {count(n, 'row')} have the values that it needs."
    text += (
        f" Of {count(n, 'row')}, {dropped:,} ({percent(dropped / n)}) lack a value that it needs, "
        f"which leaves {result.n_complete:,}."
    )
    lacking = zip(result._incomplete, result._n_missing, strict=False)
    if columns := [f"{name(label)} in {count(k, 'row')}" for label, k in lacking]:
        text += f" The missing values are of {words(columns, most=_EVERY)}."
    if people.n_clusters:
        text += (
            f" Of {people.n_clusters:,} {'people' if result._time else 'clusters'} (by "
            f"{names(result._cluster)}), {people.n_whole:,} have only complete rows, and "
            f"{people.n_empty:,} have none."
        )
    if result._time:
        text += f" In all, {people.n_left:,} dropped out, in that their last row is not complete."
    return text


def _by_visit(result: BiasOutcome) -> list[Block]:
    rows = []
    for label, counts in zip(result._attrition.visits, result._attrition.by_visit.T, strict=True):
        n, complete, left = counts.tolist()
        seen = f"{complete:,} ({percent(complete / n)})"
        rows.append([label, f"{n:,}", seen, f"{n - complete - left:,}", f"{left:,}"])
    return [Grid(["Visit", "People", "Complete", "Incomplete, seen later", "Dropped out"], rows)]


def _comparison(result: BiasOutcome) -> list[Block]:
    means = result._means
    variables = [Variable(x, 0, kind, x) for x, kind in zip(means.names, means.kinds, strict=True)]
    complete, incomplete = (Described(means.n[k], means.mean[k], means.sd[k]) for k in (0, 1))
    sizes = result.n_complete, result.n_obs - result.n_complete
    blocks = comparison_table(variables, complete, incomplete, *sizes)
    if blocks and result._sample_weight:
        blocks.append(Paragraph("This table does not use the sample weights."))
    return blocks


def _method(result: BiasOutcome) -> str:
    if not result._balanced:
        return "No column could be balanced, so no model of the missingness was fitted."
    text = (
        "Each complete row was weighted by the inverse of its estimated probability of being "
        "complete. The probabilities come from logistic models that were fitted by inverse "
        "probability tilting with a small ridge penalty, so that the weighted rows match the means "
        "of all rows."
    )
    if result._time:
        text += (
            " Each visit has a model of dropout among those who were seen at the visit before, "
            "whose weights multiply along the visits, and a model of being incomplete among those "
            "who stayed."
        )
    text += (
        f" The models use {names(result._balanced, _EVERY)}: dummies of categories, the values and "
        f"ranks of numbers, and products and bands of those as far as needed."
    )
    if result._sample_weight:
        text += f" They were fitted under the sample weights, {names(result._sample_weight)}, by "
        text += "which these weights were then multiplied."
    if result._weight_range:
        low, high = result._weight_range
        text += f" Scaled to a mean of 1, the weights range from {low:.2g} to {high:.3g}."
    return (
        f"{text} Their effective sample size (Kish) is {result._n_effective:,.0f} of "
        f"{count(result.n_complete, 'row')}."
    )


def _balance_table(result: BiasOutcome) -> list[Block]:
    means, rows = result._means, []
    for u in np.flatnonzero(~np.isnan(means.smd).any(axis=0)):
        # The same spread gives all three the same digits.
        spread, kind = np.fmax(means.sd[0, u], 0), means.kinds[u]
        cells = [_mean(mean, spread, kind) for mean in means.balance[:, u]]
        rows.append([str(means.names[u]), *cells, *(f"{smd:z.2f}" for smd in means.smd[:, u])])
    header = ["Variable", "All rows", "Complete", "Weighted", "SMD", "SMD, weighted"]
    caption = (
        "Figures are means or shares. Here the SMD is the difference from all rows, over the "
        "standard deviation in all rows. Variables that the dropped rows lack are left out."
    )
    return [Grid(header, rows), Paragraph(caption)] if rows else []


def _mean(mean: float, spread: float, kind: Kind) -> str:
    if kind == "level":
        return f"{mean:z.1%}"
    if kind == "number":
        return number(mean, spread / 10)
    return formats.one_value(round(mean / 86_400) * 86_400 if spread > 172_800 else mean, kind)


def _findings(result: BiasOutcome) -> str:
    by = f", clustered by {names(result._cluster)}" if result._cluster else ""
    text = f"Standard errors are robust{by}."
    if result._kind == "logistic":
        text = f"Estimates are log odds. {text}"
    if not _drops(result):
        return text
    text += (
        " Those of the weighted estimates allow for the weights being estimated. The shift is the "
        "complete rows' estimate less the weighted one, in standard errors of the first."
    )
    if len(result._terms) > 1:
        text += " Its p-values are adjusted for the number of terms by Holm's method."
    if not result.reliable:
        return f"{text} For the reasons under Caveats, the weighted figures cannot be trusted."
    found = verdict(result)
    return f"{text} {found[0].upper()}{found[1:]}."


def _intervals(result: BiasOutcome) -> Grid:
    figures, rows = result._figures, []
    adjusted = figures.adjusted
    for k, term in enumerate(result._terms):
        cells = [str(term)]
        pairs = (figures.complete, figures.se), (figures.weighted, figures.se_weighted)
        for estimates, errors in pairs:
            ends = estimates[k] + np.array([0, -1, 1]) * figures.quantile[k] * errors[k]
            cells.append("{} ({} to {})".format(*(number(x, figures.se[k]) for x in ends)))
        pvalue = format_pvalue(adjusted[k]) if figures.tested[k] else "–"
        rows.append([*cells, f"{figures.shift[k]:+z.1f}", pvalue])
    header = ["Term", "Complete rows (95% CI)", "Weighted (95% CI)", "Shift", "Adjusted p"]
    width = len(header) if _drops(result) else 2
    return Grid(header[:width], [row[:width] for row in rows])


def _assumptions(result: BiasOutcome) -> str:
    known = "what was observed before it and the columns that are always observed"
    text = (
        f"The weighted estimates assume that values are missing at random: whether a row is "
        f"complete depends only on {known if result._time else 'the balanced columns'}, and every "
        f"kind of row has some chance to be complete. They also assume that no balanced column is "
        f"itself caused by the missingness."
    )
    if result._predictors:
        text += (
            " The complete rows' estimates assume that, given the predictors, being complete does "
            "not depend on the outcome, and that the model fits all rows alike."
        )
    else:
        text += (
            " The complete rows' estimate assumes that being complete is unrelated to its value."
        )
    return " ".join([text, _neither(result), *_sensitivity(result)])
