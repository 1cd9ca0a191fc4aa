"""The inference in words: how a p-value was computed, why it may be wrong, and what it found."""

from __future__ import annotations

import calendar
from typing import Any, Final, NamedTuple

from pdmcar._calibrate.outcome import SIGNIFICANT, Dependence, Inference
from pdmcar._calibrate.problem import Problem
from pdmcar._methods.doubts import Doubt
from pdmcar._notes import Note, NoteKind
from pdmcar._result import doubts as of_methods
from pdmcar._result.tables import Outside
from pdmcar._table.table import Layout
from pdmcar._wording import count, name

SERIAL_DEPENDENCE = NoteKind(
    "serial-dependence",
    "doubt",
    "Neighbouring rows are alike, which the p-value ignores.",
)
FEW_CLUSTERS = NoteKind(
    "few-clusters", "doubt", "The clusters are too few, or the p-value rests on a few of them."
)
FEW_SHIFTS = NoteKind("few-shifts", "doubt", "The series or the map is too small to be shifted.")
BASIS = NoteKind("basis", "info", "The p-value is not that of the reported statistic, and why.")
ROW_ORDER = NoteKind(
    "row-order",
    "info",
    "Neighbouring rows in partitions are alike, if only by being sorted.",
)

SEARCH: Final = "the search of each pair and column"
STARTS: Final = "starts of gaps"


# Where the p-value comes from

_CLOSED_FORMS: Final = {
    "chi2": "chi-squared",
    "closed": "permutation tails in closed form",
    "robust": "cluster-robust tails in closed form",
    "bound": "exact bound",
}
# By what counts as independent: one resample, and those units in a sentence.
_UNITS: Final = {
    "rows": ("permutation", ""),
    "clusters": ("cluster permutation", "clusters that differ in it"),
    "runs": ("shift", "runs of missing values"),
    "patches": ("spatial shift", "patches of missing values"),
}


def basis(inference: Inference) -> str:
    """The distribution that the p-value is a tail of."""
    if inference.decisive is not None:
        is_binomial = inference.decisive.kind == "kind of row"
        text = "a binomial bound" if is_binomial else "tails in closed form"
    elif inference.tail == "resamples":
        text = count(inference.n_resamples, _UNITS[inference.unit][0])
    else:
        text = _CLOSED_FORMS[inference.tail]
    if inference.share < 1:
        text += f", times {1 / inference.share:g} as a second test"
    return text


def tested(inference: Inference) -> str:
    """What it is the p-value of, or "" if of the method's own statistic."""
    if found := inference.decisive:
        return f"the test {'of' if found.is_start else 'against'} the {_cause(found)}"
    if inference.subject == "blocks":
        return "the statistic's sum over blocks of variables"
    return SEARCH if inference.subject == "search" else ""


def units(inference: Inference) -> str:
    """What counts as independent, or "" if the rows do."""
    return _UNITS[inference.unit][1]


def chi2_holds(problem: Problem) -> bool:
    """Rows that the caller has shifted count as a series, with or without a time index."""
    is_serial = problem.requested == "shift" and problem.serial
    return problem.has_chi2 and not (problem.chi2_doubts or is_serial)


def remarks(inference: Inference, problem: Problem, layout: Layout) -> list[Note]:
    """How the p-value was computed, where that is not plain."""
    method, subject = problem.method, tested(inference)
    if not method.whole.tested.any():
        return []
    notes = of_methods.method_notes(method, layout)
    if problem.requested == "auto" and subject and problem.has_chi2:
        text = f"The p-value is that of {subject} ({basis(inference)}), not the chi-squared tail"
        if problem.chi2_doubts:
            reason = _doubted(problem.chi2_doubts[-1], layout)
        elif inference.decisive:
            reason = "that test shows more"
        else:
            reason = "a pair or a column stands far out"
        notes.append(BASIS(f"{text} of the statistic, because {reason}."))
    if inference.tail != "chi2" and not method.statistic.converged:
        notes.append(BASIS("The statistic is a lower bound, as its iteration did not converge."))
    if inference.subject == "blocks":
        text = (
            "There are many pairs, so the resampling weighted each variable by its own block of "
            "Omega. The p-value is for that sum of blocks, not for the reported statistic."
        )
        notes.append(BASIS(text))
    if inference.overturned is not None:
        notes.append(of_methods.overturned_note(inference.overturned))
    # In partitions without a time, every row was compared with its neighbours.
    if problem.table is None and not problem.ordered and inference.pvalue <= SIGNIFICANT:
        for doubt in problem.serial:
            text = (
                f"In row order, {_doubted(doubt, layout)}. That is harmless if the table is merely "
                f"sorted. If the rows are a time series or come in groups, this p-value is too "
                f"small: pass cluster= for groups, or load the rows and pass time=."
            )
            notes.append(ROW_ORDER(text, _columns(doubt, layout)))
    return notes


# Why it may be wrong


class _Wording(NamedTuple):
    kind: NoteKind
    cause: str  # it may name the doubt's {variable} and {column}, and its numbers by their places
    remedy: str = ""  # unless another calibration is the cure


_DOUBTS: Final = {
    "serial-dependence": _Wording(
        SERIAL_DEPENDENCE,
        "both the values of {variable} and the missingness of {column} are serially dependent",
    ),
    "few-clusters": _Wording(
        FEW_CLUSTERS,
        "there are too few clusters: {0}, where {1} are needed",
        "Name smaller clusters, or pass these as given= to test within them.",
    ),
    "giant-cluster": _Wording(
        FEW_CLUSTERS,
        "one cluster holds {0:.0%} of the rows",
        "Name smaller clusters, or test that one apart from the others.",
    ),
    "few-clusters-stand-out": _Wording(
        FEW_CLUSTERS,
        "a few clusters stand far out, which rows in partitions cannot tell from chance",
    ),
    "short-series": _Wording(
        FEW_SHIFTS,
        "the series is too short for shifts to give a small p-value",
        "Shifts need more steps in time. For repeated measures pass cluster= and time=. Otherwise "
        "test a longer series, or make each step a column.",
    ),
    "small-grid": _Wording(FEW_SHIFTS, "the grid is too small to be shifted", "Test a larger map."),
}


def doubts(inference: Inference, problem: Problem, layout: Layout) -> list[Note]:
    """A note for each of the inference's own doubts, with its remedy."""
    notes = []
    for doubt in inference.doubts:
        remedy, options = _remedy(doubt, problem)
        if doubt.code in _DOUBTS:
            text = f"The p-value is unreliable because {_doubted(doubt, layout)}. {remedy}"
            notes.append(_DOUBTS[doubt.code].kind(text, _columns(doubt, layout), options))
        else:
            notes.append(of_methods.doubt_note(doubt, layout, remedy, options))
    return notes


def refusal(inference: Inference) -> str:
    """Why no check can rest on the p-value, or ""."""
    return " ".join(
        f"No check is possible, as {wording.cause.format(*doubt.numbers)}. {_own_remedy(doubt)}"
        for doubt in inference.doubts
        if (wording := _DOUBTS.get(doubt.code)) and wording.kind is FEW_CLUSTERS
    )


def exchange_remedy(n_rows: float, *, quick_rows: int = 100_000) -> str:
    """For clusters in partitions. A sample of `quick_rows` is exchanged in seconds."""
    remedy = "Rows in memory are tested by exchanging their clusters, so load them with .compute()"
    if n_rows > 2 * quick_rows:
        remedy += f", or some of them with .sample(frac={quick_rows / n_rows:.1g}).compute()"
    return f"{remedy}."


def _doubted(doubt: Doubt, layout: Layout) -> str:
    """What was seen, as a clause that can follow "because"."""
    if doubt.code not in _DOUBTS:
        return of_methods.cause(doubt, layout)
    variable = None if doubt.variable is None else layout.variables[doubt.variable].name
    column = None if doubt.column is None else layout.labels[doubt.column]
    template = _DOUBTS[doubt.code].cause
    return template.format(*doubt.numbers, variable=repr(variable), column=repr(column))


def _columns(doubt: Doubt, layout: Layout) -> list[Any]:
    owner = None if doubt.variable is None else layout.variables[doubt.variable].column
    return [layout.labels[j] for j in (owner, doubt.column) if j is not None]


def _own_remedy(doubt: Doubt) -> str:
    if doubt.code == "few-clusters-stand-out":
        return exchange_remedy(doubt.numbers[0])
    return _DOUBTS[doubt.code].remedy if doubt.code in _DOUBTS else ""


def _remedy(doubt: Doubt, problem: Problem) -> tuple[str, dict[str, Any]]:
    """The advice in words, and the options that follow it."""
    if doubt.code == "serial-dependence" and problem.shift:
        # The default calibration is no cure if there is too little to shift.
        doubt = next(iter(problem.shift.doubts()), doubt)
    if remedy := _own_remedy(doubt):
        return remedy, {}
    options = {"calibration": "auto"}
    if not problem.method.resamples:
        options = {"method": "An2", **options}
    call = " and ".join(f"{option}={value!r}" for option, value in options.items())
    if problem.table is None and problem.dependence:
        return f"Load some or all rows with .compute(), and pass {call}.", {}
    return f"Pass {call}.", options


# What the second tests found


def structural(inference: Inference, layout: Layout) -> list[Outside]:
    """Each finding of the second tests."""
    return [
        Outside(found.indicator, _cause(found), _finding(found, layout), found.size, found.pvalue)
        for found in inference.dependences
    ]


def idle_headline(inference: Inference) -> str:
    """The verdict if only whole rows are missing and a second test rejects, and otherwise ""."""
    if (found := inference.decisive) is None:
        return ""
    if found.is_start:
        return "evidence against MCAR: whole rows are missing by the values before them"
    return f"evidence against MCAR: whole rows are missing by the {_cause(found)}"


def _cause(found: Dependence) -> str:
    if found.kind != "calendar":
        return STARTS if found.is_start else found.kind
    if found.cycle in ("days", "steps"):
        return f"cycle of {found.numbers[3]} {found.cycle}"
    return found.cycle


def _finding(found: Dependence, layout: Layout) -> str:
    if found.kind == "kind of row":
        return _kind_of_row(found, layout)
    rates = " against ".join(map(_percent, found.rates))
    if found.is_start:
        return f"starts to go missing more often {_occasion(found, layout)}: {rates}"
    if found.kind == "calendar":
        return f"is missing more often {_window(found)}: {rates}"
    side, limit = "more than" if found.rises else "at most", int(found.numbers[0])
    return f"is missing more often in clusters of {side} {count(limit, 'row')}: {rates}"


def _percent(share: float) -> str:
    return f"{share:.0%}" if share >= 0.01 or not share else f"{100 * share:.2g}%"


def _occasion(found: Dependence, layout: Layout) -> str:
    """When gaps start, such as "just after rain is in its top 10%"."""
    variable, share = layout.variables[found.variable], _percent(found.numbers[0])
    when = "just after" if found.kind == "start after value" else "when"
    if variable.kind in ("level", "quartile"):
        if found.kind == "start at change":
            verb = "turns" if found.rises else "ceases to be"
        else:
            verb = "is" if found.rises else "is not"
        return f"{when} {name(variable.subject)} {verb} {variable.level}"
    end = "top" if found.rises else "bottom"
    if found.kind == "start at change":
        verb = "rises" if found.rises else "falls"
        return f"when {name(variable.name)} {verb} (the {end} {share} of its changes)"
    return f"{when} {name(variable.name)} is {'high' if found.rises else 'low'} (its {end} {share})"


def _window(found: Dependence) -> str:
    """The phases of a cycle, such as "from Saturday to Sunday"."""
    first, last, width, period = map(int, found.numbers)
    if found.cycle == "hour of day":
        return f"from {first}:00 to {last + 1}:00"
    if found.cycle == "day of week":
        a, b = calendar.day_name[first], calendar.day_name[last]
        return f"on {a}s" if width == 1 else f"from {a} to {b}"
    if found.cycle == "day of month":
        days = f"on day {first + 1}" if width == 1 else f"from day {first + 1} to day {last + 1}"
        return f"{days} of the month"
    if found.cycle == "month":
        a, b = calendar.month_name[first + 1], calendar.month_name[last + 1]
        return f"in {a}" if width == 1 else f"from {a} to {b}"
    return f"in the same {'one' if width == 1 else width} of every {period} {found.cycle}"


def _kind_of_row(found: Dependence, layout: Layout) -> str:
    singles, groups, is_single = map(int, found.numbers)
    if not is_single:
        return "belongs to another kind of row"
    keys = "groups" if found.variable < 0 else f"values of {layout.labels[found.variable]!r}"
    return f"belongs to a kind that has just one row for {singles:,} of the {groups:,} {keys}"
